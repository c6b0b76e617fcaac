import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.measurements import compensation_examples as examples
from estimators import GainModel
from estimators.models import model_to_json
from tests.estimators.structured_text import FunctionBlock
from tests.support.browser import opened_page
from tests.support.commands import cli
from tests.support.models import OWENS, honc_log
from tests.support.public_data import shared


def saved(folder, model, **extra):
    (folder / "model.json").write_text(json.dumps(model_to_json(model) | extra))
    return folder / "model.json"


def answer(*arguments):
    return json.loads(cli(*arguments, "--json").stdout)


@pytest.mark.slow
def test_a_suggestion_with_its_report_model_file_and_function_block(tmp_path):
    plant, today = shared("models", "vessel.json"), ["--controller", shared("models", "vessel-pi.json")]
    files = ["--out", tmp_path / "k.json", "--structured-text", tmp_path / "k.st", "--report", tmp_path / "r.html"]
    (found,) = answer("suggest", plant, *today, "--design", "lqg", *files)
    assert found.keys() >= {"kind", "why", "before", "after", "controller"}
    assert (found["controller"]["inputs"], found["controller"]["outputs"]) == (["pressure", "mass"], ["pcv", "fcv"])
    checked = answer("sensitivity", plant, "--controller", tmp_path / "k.json")
    assert checked["array"][0][1] == pytest.approx(found["after"]["largest_coupling_h2"], rel=0.01)
    assert FunctionBlock((tmp_path / "k.st").read_text())(VALVE2=40.0)["OUT2"] == 40
    with opened_page(tmp_path / "r.html") as page:
        assert page.locator("[data-plot]").count() == 4
    assert "too slow" in cli("suggest", plant, *today, "--design", "lqg", *files, "--cycle", 30, status=2).stderr
    assert "NAME=LOW:HIGH" in cli("suggest", plant, "--limits", "pcv=3", status=2).stderr


def test_a_model_of_poor_trust_gives_an_empty_list_and_the_test_to_run(tmp_path):
    said = cli("suggest", saved(tmp_path, GainModel(examples.BOILER_GAIN), trust="poor"), "--json")
    assert json.loads(said.stdout) == []
    assert "step each set-point" in said.stderr


def test_the_boiler_gets_the_inverse_of_its_gain():
    (found,) = answer("suggest", shared("models", "boiler.json"), "--design", "static-decoupling", "--lag", 20)
    np.testing.assert_allclose(found["settings"]["compensator"], np.array([[3, -5], [2, 8]]) / 34)
    assert "gains only" in found["notes"][0]


@pytest.mark.slow
def test_design_actuators(tmp_path):
    log = np.hstack(examples.actuator_log(examples.RINGWOOD))
    pd.DataFrame(log, columns=["u1", "u2", "p1", "p2"]).to_csv(tmp_path / "log.csv", index=False)
    files = saved(tmp_path, GainModel(examples.RINGWOOD_GAIN)), tmp_path / "log.csv"
    found = answer("design", "actuators", *files, "--positions", "p1,p2", "--dt", 0.1, "--steps", "y1=5,y2=5")
    assert (found["kind"], found["mismatched"]) == ("actuator_precompensator", True)
    assert found["before"]["peak_interaction"] == pytest.approx(9.7 / 5, rel=0.1)
    assert found["after"]["peak_interaction"] < 2 / 5


def test_design_steady_states_from_a_log_and_from_a_table(tmp_path):
    (gain, u, y), names = honc_log(0), ["--inputs", "a,b,c,d", "--outputs", "e,f,g"]
    pd.DataFrame(np.hstack([u, y]), columns=list("abcdefg")).to_csv(tmp_path / "log.csv", index=False)
    found = answer("design", "steady-states", tmp_path / "log.csv", *names, "--dt", 1)
    np.testing.assert_allclose(gain @ found["matrix"], np.eye(3), atol=0.03)
    table = pd.DataFrame(np.hstack([u, u @ gain.T + 7])[::530], columns=list("abcdefg"))
    table.to_csv(tmp_path / "table.csv", index=False)
    found = answer("design", "steady-states", tmp_path / "table.csv", *names, "--table", "--weights", "d=1e9")
    np.testing.assert_allclose(found["offset"], 7)
    np.testing.assert_allclose(found["matrix"][3], 0, atol=1e-6)
    table[:4].to_csv(tmp_path / "table.csv", index=False)
    assert "too few" in cli("design", "steady-states", tmp_path / "table.csv", *names, "--table", status=2).stderr


def test_design_profile_and_first_order(tmp_path):
    model = saved(tmp_path, GainModel([[1], [1], [2]], input_offset=[50]))
    assert answer("design", "profile", model, "--target", "y1=2,y2=4,y3=3")["inputs"] == {"u1": pytest.approx(52)}
    assert "u1 at a limit" in cli("design", "profile", model, "--target", "y1=12", "--limits", "u1=0:51").stdout
    sensors = ["--slopes", "y1=1:1.10526", "--dead-zones", "y2=0.05"]
    found = answer("design", "first-order", saved(tmp_path, OWENS), "--dt", 0.05, *sensors)
    assert (found["lambda"], found["error_bound"]["y1"]) == pytest.approx((0.105, 0.186), abs=1e-3)
