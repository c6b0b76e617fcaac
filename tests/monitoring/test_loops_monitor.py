import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitoring.monitors.loops.periods import Gathering
from sensors.signals.samples import EVERY_ROW, Trace
from tests.support.browser import opened_page
from tests.support.commands import cli, results, run_steps
from tests.support.plants import loops_data, write_loops_plant

WINDOW = 'window = "25min"\nsuggest = false'


@pytest.mark.slow
def test_it_is_silent_before_a_coupling_then_names_it_its_growth_and_its_end(tmp_path):
    data = loops_data([0, 0, 0.3, 0.3, 0.9, 0, 0], rows=7 * 1500)
    series, alarms = results("replay", write_loops_plant(tmp_path, data, WINDOW))
    assert series["valid"].all()
    assert series["couplings"].fillna("").tolist() == ["", "", *["O2.PV by LOAD.PV"] * 3, "", ""]
    assert alarms["name"].tolist() == ["O2.PV disturbed by LOAD.PV", "O2.PV disturbed by LOAD.PV, grown"]
    assert alarms["raised"].tolist() == series["time"][[2, 4]].tolist()
    assert (alarms["cleared"] == series["time"][6]).all()
    assert "has appeared" in alarms["message"][0]
    norms = series["array of O2.PV by LOAD.PV"]
    assert norms[4] / norms[3] == pytest.approx(3, rel=0.2)
    assert series["sensitivity_peak"].between(1.1, 1.8).all()
    assert "An arrow points at the disturbed loop" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_windows_that_cannot_tell_say_why_and_raise_no_process_alarm(tmp_path):
    data = loops_data([0], rows=7 * 1500)
    windows = [data.index[start + 300 : start + 1300] for start in range(0, len(data), 1500)]
    data.loc[windows[0], "FUEL.OP"] = data["FUEL.OP"][:1500].median()
    first = data.index[1500:3000]
    data.loc[first, "AIR.OP"] = data.loc[first, "AIR.OP"].clip(upper=data.loc[first, "AIR.OP"].quantile(0.7))
    data.loc[first, "O2.PV"] -= 0.5 * (data.loc[first, "AIR.OP"] == data.loc[first, "AIR.OP"].max())
    data.loc[data.index[3000:4500], ["LOAD.SP", "O2.SP"]] = 100
    data.loc[windows[3], "O2.PV"] = 100.5
    data.loc[windows[4], "LOAD.PV"] = np.nan
    data.loc[data.index[7500:9000], "O2.SP"] = 100
    series, alarms = results("replay", write_loops_plant(tmp_path, data, WINDOW))
    reasons = [
        "LOAD.PV was in manual",
        "AIR.OP was saturated",
        "No set-point moves",
        "O2.PV was bad",
        "LOAD.PV was bad",
    ]
    for found, expected in zip(series["reason"], [*reasons, "O2.SP did not move"], strict=False):
        assert found.startswith("cannot tell")
        assert expected in found
    assert series["valid"].tolist() == [False] * 5 + [True] * 2
    assert alarms["name"].tolist() == ["data quality"]


def test_mode_tags_and_set_points_that_are_logged_on_change(tmp_path):
    data = loops_data([0.6], rows=4500).assign(M1=2.0, M2=2.0)
    data.loc[data.index[1600:1900], "M2"] = 0
    for tag in ("LOAD.SP", "O2.SP", "M1", "M2"):
        data[tag] = data[tag].where(data[tag].diff() != 0)
    plant = write_loops_plant(tmp_path, data, WINDOW + '\nmodes = ["M1", "M2"]\nautomatic = [1, 2]')
    series, alarms = results("replay", plant)
    assert series["valid"].tolist() == [True, False, True]
    assert "O2.PV was in manual for 20 %" in series["reason"][1]
    assert alarms[["name", "priority"]].to_numpy().tolist() == [["O2.PV disturbed by LOAD.PV", "low"]]


@pytest.mark.parametrize(
    ("setting", "words"),
    [('modes = ["M"]', "one tag for each"), ('weight = "no.json"', "no.json"), ('desired = "w.json"', "2 set-points")],
)
def test_settings_that_do_not_fit_are_refused_before_anything_runs(tmp_path, setting, words):
    (tmp_path / "w.json").write_text(json.dumps({"format": 1, "inputs": ["a"], "outputs": ["b"], "gain": [[1]]}))
    plant = write_loops_plant(tmp_path, None, setting)
    assert words in cli("replay", plant, "--out", tmp_path / "out", status=2).stderr


@pytest.mark.slow
def test_a_suggestion_is_stored_shown_and_sent_once_apart_from_the_alarm(tmp_path, receiver):
    data = loops_data([0, 0.7, 0.7, 0.7], rows=4 * 1500)
    plant = write_loops_plant(tmp_path, data[:3100], f'window = "25min"\n[notify.shift]\nurl = "{receiver.url}"')
    assert run_steps(plant).monitors["unit"].suggestions == 1
    data.to_csv(tmp_path / "exports/a.csv")
    assert run_steps(plant).monitors["unit"].suggestions == 0
    assert ["suggestion" in message["title"] for message in receiver.messages] == [False, True]
    assert "FUEL.OP into AIR.OP" in receiver.messages[1]["message"]
    assert results("export", plant)[0]["advice"].fillna("").tolist() == ["", *["suggested: triangular"] * 3]
    (stored,) = json.loads((tmp_path / "out/suggestions.json").read_text())
    assert (stored["monitor"], stored["kind"]) == ("unit", "triangular")
    assert stored["after"]["interaction"] < 0.7 * stored["before"]["interaction"]
    with opened_page(tmp_path / "out/report.html") as page:
        assert "estimated from the log" in page.locator("#advice").inner_text()
        assert page.locator("#advice [data-plot]").count() == 4


def test_a_controller_that_is_no_pi_loop_is_not_guessed(tmp_path):
    data = loops_data([0.7], rows=1500)
    data["AIR.OP"] += data["LOAD.SP"] - 100
    series, _ = results("replay", write_loops_plant(tmp_path, data, 'window = "25min"'))
    assert "no suggestion: A PI law on its own loop explains" in series["advice"][0]


@given(st.lists(st.integers(1, 400), min_size=1, max_size=300), st.lists(st.integers(0, 300), max_size=6))
def test_periods_do_not_depend_on_how_the_rows_arrive(steps, cuts):
    time_ns = np.cumsum(np.where(np.array(steps) > 390, np.array(steps) * 5, np.array(steps) % 12 + 1))

    def periods(parts):
        gathering, found = Gathering(0, 500, {}), []
        for part in parts:
            whole, gathering = gathering.add({EVERY_ROW: Trace(part, 0.0 * part)})
            assert all(period.closed_ns in part for period in whole)
            found += [(p.start_ns, p.closed_ns, p.samples[EVERY_ROW].time_ns.tolist()) for p in whole]
        return found

    assert periods(np.split(time_ns, sorted(cuts))) == periods([time_ns])
