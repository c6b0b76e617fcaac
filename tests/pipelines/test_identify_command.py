import json

import numpy as np
import pandas as pd
import pytest

from sensors.sources.model_files import read_model
from tests.support.browser import opened_page
from tests.support.commands import cli
from tests.support.models import open_loop

NAMES = ["fuel, kg/h", "<img src=x onerror=window.injected=1>"]
SIGNALS = "--inputs", f'"{NAMES[0]}"', "--outputs", NAMES[1]


@pytest.fixture
def log():
    plant, u, y = open_loop(rows=2000, size=(1, 1))
    return plant, pd.DataFrame(
        np.hstack([u, y]), pd.date_range("2026-01-01", periods=2000, freq="5s", name="time"), NAMES
    )


@pytest.mark.slow
def test_files_with_gaps_make_one_model_and_a_report(tmp_path, log):
    plant, table = log
    table[:900].drop(table.index[300:350]).to_csv(tmp_path / "a.csv")
    table[1000:].to_csv(tmp_path / "b.csv", sep=";", decimal=",")
    flags = "--out", tmp_path / "m.json", "--report", tmp_path / "m.html", "--json"
    said = json.loads(cli("identify", tmp_path / "a.csv", tmp_path / "b.csv", *SIGNALS, *flags).stdout)
    model = read_model(tmp_path / "m.json")
    assert (model.dt, said["trust"], said["evidence"]["rows"]) == (5.0, "good", 1850)
    assert model.steady_state_gain() == pytest.approx(plant.gain, rel=0.03)
    np.testing.assert_allclose(model.simulate(table[NAMES[:1]])[300:], table[NAMES[1:]][300:], atol=0.3)

    with opened_page(tmp_path / "m.html") as page:
        assert NAMES[1] in page.locator("figcaption").nth(1).inner_text()


def test_a_file_with_no_clock_needs_dt_and_a_mistyped_tag_gets_its_nearest(tmp_path, log):
    log[1].to_csv(tmp_path / "a.csv", index=False)
    command = "identify", tmp_path / "a.csv", "--out", tmp_path / "m.json", "--order", 2
    assert "--dt" in cli(*command, *SIGNALS, status=2).stderr
    assert "Did you mean" in cli(*command, "--dt", 3, "--inputs", "fuel kg", *SIGNALS[2:], status=2).stderr
    cli(*command, *SIGNALS, "--dt", 3)
    model = read_model(tmp_path / "m.json")
    assert (model.dt, model.order) == (3.0, 2)


def test_an_input_that_is_logged_on_change_and_a_longer_step(tmp_path, log):
    plant, table = log
    table[NAMES[0]] = table[NAMES[0]].where(table[NAMES[0]].diff() != 0)
    table.to_csv(tmp_path / "a.csv")
    cli("identify", tmp_path / "a.csv", *SIGNALS, "--dt", 10, "--out", tmp_path / "m.json")
    model = read_model(tmp_path / "m.json")
    assert model.dt == 10
    assert model.steady_state_gain() == pytest.approx(plant.gain, rel=0.03)


def test_a_repeated_list_flag_drops_no_tag(tmp_path):
    _, u, y = open_loop(rows=600, size=(2, 2))
    pd.DataFrame(np.hstack([u, y]), columns=list("abxy")).to_csv(tmp_path / "a.csv", index=False)
    flags = "--inputs", "a", "--outputs=x", "--inputs=b", "--outputs", "y", "--dt", "1min", "--order", 2
    cli("identify", tmp_path / "a.csv", *flags, "--out", tmp_path / "m.json")
    model = read_model(tmp_path / "m.json")
    assert (list(model.inputs), list(model.outputs), model.dt) == (["a", "b"], ["x", "y"], 60)
