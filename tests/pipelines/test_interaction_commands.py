import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.simulators.plants import Plant, open_loop_log
from tests.support.browser import opened_page
from tests.support.commands import cli
from tests.support.public_data import shared

HOSTILE = "<img src=x onerror=window.injected=1>'"


def identified(folder, gain, rows, noise):
    plant = Plant([[([value], [10, 1], 1.5) for value in row] for row in gain])
    u, y = open_loop_log(plant, np.random.default_rng(3), rows, noise)
    pd.DataFrame(np.hstack([u, y]), columns=["a", "b", "c", HOSTILE]).to_csv(folder / "log.csv", index=False)
    names = ["--inputs", "a,b", "--outputs", f"c,{HOSTILE}", "--dt", 1]
    cli("identify", folder / "log.csv", *names, "--out", folder / "model.json")
    return folder / "model.json"


@pytest.mark.slow
def test_an_identified_model_carries_its_uncertainty_into_the_pairing(tmp_path):
    model = identified(tmp_path, [[0.5, 2], [1.5, 0.6]], 1500, 0.1)
    found = json.loads(cli("pairing", model, "--json", "--report", tmp_path / "p.html").stdout)
    assert (found["pairing"], found["confidence"]) == ({"c": "b", HOSTILE: "a"}, 1)
    for key, truth in [("rga", 3 / 2.7), ("hinf", 2 / 4.6)]:
        low, high = (found["intervals"][key][edge][0][1] for edge in ("low", "high"))
        assert 0.002 < high - low < 0.1
        assert abs(truth - (low + high) / 2) < high - low
    with opened_page(tmp_path / "p.html") as page:
        assert page.locator("td.marked").count() == 12
        assert HOSTILE in page.locator("table.heat").first.inner_text()

    content = json.loads(model.read_text())
    content["B"] = (2 * np.array(content["B"])).tolist()
    model.write_text(json.dumps(content))
    edited = json.loads(cli("pairing", model, "--json").stdout)
    assert not edited["intervals"]
    assert any("edited" in warning for warning in edited["warnings"])


def test_data_that_cannot_decide_the_pairing_says_so(tmp_path):
    assert "cannot decide the pairing" in cli("pairing", identified(tmp_path, [[1, 1], [-1, 1]], 600, 0.3)).stdout


@pytest.mark.slow
def test_structure_on_the_real_closed_loop_log(tmp_path):
    log, names = shared("data", "identification", "tclab_2x2_closed_loop.csv"), ["--setpoints", "sp1,sp2"]
    said = cli("structure", log, *names, "--outputs", "y_T1,y_T2", "--json", "--report", tmp_path / "s.html")
    found = json.loads(said.stdout)
    assert 0 < found["array_low"][0][1] < found["array"][0][1] < found["array_high"][0][1]
    with opened_page(tmp_path / "s.html") as page:
        assert page.locator("path.arrow.certain").count() == len(found["couplings"]) == 2
    assert "one set-point an output" in cli("structure", log, *names, "--outputs", "y_T1", status=2).stderr


def test_sensitivity_of_the_vessel(tmp_path):
    plant, pi = shared("models", "vessel.json"), shared("models", "vessel-pi.json")
    found = json.loads(cli("sensitivity", plant, "--controller", pi, "--json", "--report", tmp_path / "s.html").stdout)
    assert found["array"][0][1] == pytest.approx(8.016, abs=1e-3)
    assert set(found["interaction"]) == {"absolute", "relative", "absolute_of_plant", "relative_of_plant"}
    assert "no output of the plant" in cli("sensitivity", plant, "--controller", plant, status=2).stderr
    assert "one of each" in cli("pairing", plant, "--weight", pi, status=2).stderr
