"""The adaptive method on a simulated compressor that stops, changes load and ages."""

import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.simulators.compressors import START, simulate_compressor
from tests.support.commands import assert_same_results, cli, results, run_steps
from tests.support.plants import write_compressor_plant


def compressor(days, seed=11, **more):
    return simulate_compressor(seed, days, "15min", **more)


def days_of(times):
    return ((pd.to_datetime(pd.Index(times), utc=True).tz_localize(None) - START) / pd.Timedelta(days=1)).to_numpy()


def add(data, tag, size, first, last=np.inf, ramp=1e-9):
    day = days_of(data.index)
    data[tag] += size * np.clip((day - first) / ramp, 0, 1) * (day < last)
    return data


def replay(folder, data, *flags, **keys):
    series, alarms = results("replay", write_compressor_plant(folder, data, **keys), *flags)
    return series.set_index(days_of(series.time)), alarms


def report(folder):
    return " ".join((folder / "out/report.html").read_text(encoding="utf-8").split())


def stated_size(message):
    return float(re.search(r"it reads ([\d.]+)", message)[1])


@pytest.mark.parametrize("running", ["", 'running = { tag = "SPEED", above = 1000 }'])
def test_stops_are_left_out_of_learning_raise_nothing_and_show_as_states(tmp_path, running):
    data = add(compressor(30, stops=[(3, 4), (9, 9.2), (17, 17.1), (20, 22)]), "T_BEARING", 5, 25, 26)
    series, alarms = replay(tmp_path, data, monitor=running)
    assert (alarms.name.tolist(), int(days_of(alarms.raised)[0])) == (["drift"], 25)
    assert set(series.state.loc[20.05:21.95]) == {"stopped"}
    assert series.state.loc[22:].iloc[0] == "starting"
    assert set(series.state.loc[22.6:24]) == {"running"}
    assert "The healthy period holds 2 stops" in report(tmp_path)
    assert "2 stops, 2.1 days in all" in report(tmp_path)


def test_a_stop_can_be_made_an_alarm_and_one_tag_at_zero_is_no_stop(tmp_path):
    data = compressor(20, stops=[(15, 15.5)])
    data.loc["2026-02-20", "FLOW"] *= 0.01
    _, alarms = replay(tmp_path, data, monitor='stop_priority = "medium"')
    assert alarms[["name", "priority"]].values.tolist() == [["drift: stop", "medium"], ["drift", "high"]]
    assert "FLOW is low" in alarms.message[1]


def test_a_unit_that_is_mostly_stopped_is_known_by_its_flow(tmp_path):
    data = add(compressor(30, stops=[(day + 0.3, day + 1) for day in range(30)]), "POWER", 40, 20, 21)
    data.loc[data.SPEED < 1, "POWER"] = 0
    series, alarms = replay(tmp_path, data)
    assert (series.state == "stopped").mean() == pytest.approx(0.7, abs=0.03)
    assert [int(days_of(alarms.raised)[0]), "POWER is high" in alarms.message[0]] == [20, True]


@pytest.mark.parametrize("seed", [12, 13, 14])
def test_a_new_load_is_said_quietly_and_an_outage_is_no_fault(tmp_path, seed):
    data = compressor(32, seed, loads=[(16, 17, 1.05), (19, 20, 0.35)])
    series, alarms = replay(tmp_path, data.drop(data["2026-02-25":"2026-03-01"].index))
    raised = days_of(alarms.raised[alarms.name.str.startswith("drift")])
    assert not any(first <= day < first + 1.5 for day in raised for first in (16, 19, 28))
    assert (series.state.loc[16.1:17] == "unfamiliar").mean() > 0.9
    assert (series.state.loc[14:16] == "unfamiliar").mean() < 0.05


def test_seasons_and_ageing_are_followed_and_the_band_holds(tmp_path):
    series, alarms = replay(tmp_path, compressor(200), healthy_days=28)
    assert len(alarms[alarms.priority == "high"]) <= 3
    for tag in ("FLOW", "T_OUT", "DP_FILTER"):
        inside = (series[f"{tag}.measured"] - series[f"{tag}.expected"]).abs() <= series[f"{tag}.band"]
        assert 0.95 < inside.mean() < 0.9999


def test_the_evidence_has_the_true_size_share_and_cause(tmp_path):
    series, alarms = replay(tmp_path, add(compressor(20), "POWER", 30, 16, 17))
    during = series.loc[16.3:16.9]
    assert (during["POWER.measured"] - during["POWER.expected"]).mean() == pytest.approx(30, rel=0.15)
    assert during["POWER.share"].mean() > 0.8
    assert during.filter(like=".share").sum(axis=1).between(0.94, 1.06).all()
    assert set(during.main_tag) == {"POWER"}
    [message] = alarms.message
    assert stated_size(message) == pytest.approx(30, rel=0.2)
    assert "likelier cause is this one instrument" in message


def test_a_step_in_a_tag_that_may_wander_is_told_as_a_step(tmp_path):
    _, alarms = replay(tmp_path, add(simulate_compressor(1, 12, "1min")[::5], "POWER", 40, 10), healthy_days=0)
    assert "POWER is high" in alarms.message[0]
    assert stated_size(alarms.message[0]) == pytest.approx(40, rel=0.2)


def test_a_fault_in_several_tags_is_one_alarm_that_points_to_the_process(tmp_path):
    _, alarms = replay(tmp_path, add(add(compressor(20), "VIBRATION", 1.2, 16, 17), "T_BEARING", 9, 16, 17))
    [message] = alarms.message
    assert all(word in message for word in ("VIBRATION is high", "T_BEARING is high", "the process is the likelier"))


def test_a_second_fault_raises_its_own_alarm_and_each_clears_by_itself(tmp_path):
    _, alarms = replay(tmp_path, add(add(compressor(20), "POWER", 60, 15, 16.2), "T_BEARING", 5, 15.7, 17))
    assert alarms.name.tolist() == ["drift", "drift: T_BEARING"]
    np.testing.assert_allclose(days_of(alarms.raised), [15.07, 15.77], atol=0.1)
    assert all(0.25 < delay < 1 for delay in days_of(alarms.cleared) - [16.2, 17])


def test_a_standing_change_becomes_the_reference_until_it_is_gone(tmp_path):
    data = add(add(compressor(45), "P_OUT", 0.5, 16, 35), "P_OUT", 0.5, 27, 28)
    _, alarms = replay(tmp_path, data, monitor='lasting_after = "3d"')
    assert alarms[["name", "priority"]].values.tolist() == [
        ["drift", "high"],
        ["lasting change: P_OUT", "low"],
        ["drift", "high"],
    ]
    assert alarms.cleared[0] == alarms.raised[1]
    np.testing.assert_allclose(days_of([*alarms.raised, alarms.cleared[1]]), [16.07, 19.07, 27.07, 35.07], atol=0.15)
    assert stated_size(alarms.message[1]) == pytest.approx(0.5, rel=0.2)


def test_a_slow_fault_is_not_learned_away_but_reported_with_its_total(tmp_path):
    _, alarms = replay(tmp_path, add(compressor(120), "POWER", 36, 60, ramp=60), healthy_days=56)
    lasting = alarms[alarms.name == "lasting change: POWER"]
    assert "POWER is high" in alarms.message[0]
    assert 60 < days_of(alarms.raised)[0] < 110
    assert stated_size(lasting.message.iloc[-1]) == pytest.approx(0.6 * (days_of(lasting.raised)[-1] - 60), rel=0.25)


@pytest.mark.slow
def test_batches_and_restarts_do_not_show_over_weeks(tmp_path):
    data = add(add(compressor(36, stops=[(16, 16.4), (21, 21.2)]), "FLOW", -400, 20, 30), "T_OUT", 4, 21.5, 22.5)
    data.iloc[2300:2500, 6] = np.nan
    plant = write_compressor_plant(tmp_path, data)
    expected = results("replay", plant)
    assert {"drift", "drift: T_OUT", "lasting change: FLOW", "data quality: T_WATER"} <= set(expected[1].name)
    assert_same_results(results("replay", plant, "--batch", "7h"), expected)
    for rows in [*np.sort(np.random.default_rng(0).integers(1400, len(data), 25)), len(data)]:
        data[:rows].to_csv(tmp_path / "exports/a.csv")
        assert run_steps(plant).exit_status == 0
    assert_same_results(results("export", plant), expected)


def test_without_a_healthy_period_it_learns_from_the_first_that_suffices_live_as_in_a_replay(tmp_path):
    data = add(compressor(25, stops=[(0, 2)]), "POWER", 60, 22, 23)
    plant = write_compressor_plant(tmp_path, data[:500], healthy_days=0)
    assert "waiting for enough data" in run_steps(plant).monitors["unit"].notes[0]
    assert "healthy: The data from" in cli("replay", plant, "--out", tmp_path / "out", status=2).stderr
    data.to_csv(tmp_path / "exports/a.csv")
    assert "learned from the first that sufficed: 2026-02-02 00:00:00 to" in run_steps(plant).monitors["unit"].notes[0]
    series, alarms = results("export", plant)
    assert (7 <= days_of(series.time)[0] < 20, alarms.name.tolist()) == (True, ["drift"])
    assert_same_results(results("replay", plant), (series, alarms))


def test_several_healthy_periods_leave_out_what_lies_between_and_say_so(tmp_path):
    data = add(add(compressor(22), "POWER", 40, 7, 11), "POWER", 40, 19, 20)
    healthy = "healthy = [[2026-02-13, 2026-02-20], [2026-02-03, 2026-02-09]]"
    plant = write_compressor_plant(tmp_path, data, healthy_days=0, monitor=healthy)
    said = cli("replay", plant, "--out", tmp_path / "out").stdout
    assert "did not judge the data before its healthy period, from 2026-02-02 00:00:00 to 2026-02-03" in said
    assert "did not judge the data between" in said
    assert days_of(pd.read_csv(tmp_path / "out/alarms.csv").raised).astype(int).tolist() == [19]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("healthy = [[2026-02-05, 2026-02-09], [2026-02-08, 2026-02-10]]", ["healthy", "2026-02-08T00", "Join them"]),
        ("healthy = [[2026-02-05, 2026-02-06], [2026-02-09, 2026-02-08]]", ["Period 2", "must end after"]),
        ("healthy = [2026-02-05, 2026-02-06, 2026-02-08, 2026-02-09]", ["healthy", "[[from, to], [from, to]]"]),
        ("healthy = [[2026-02-05, 2026-02-06], 2026-02-08]", ["healthy", "A period is two times"]),
        ("healthy = []", ["healthy", "A period is two times"]),
        ("healthy = [2026-02-02, 2026-02-04]", ["healthy", "stopped throughout", "in which it was running"]),
        ('healthy = [2026-02-02, 2026-02-04]\nrunning = { tag = "FLOW", above = 9 }', ["healthy", "stopped in 192"]),
        ('running = { tag = "FLOWW", above = 9 }', ["running.tag", 'Did you mean "FLOW"']),
        ('running = { tag = "FLOW" }', ["running", "above = 5"]),
        ('running = "FLOW"', ["running", "above = 5"]),
        ('method = "pca"\nwarm_up = "1h"', ["warm_up", 'method = "adaptive"']),
    ],
)
def test_bad_periods_and_stops_name_the_key_and_the_fix(tmp_path, keys, words):
    plant = write_compressor_plant(tmp_path, compressor(10, stops=[(0, 2.5)]), healthy_days=0, monitor=keys)
    message = cli("replay", plant, "--out", tmp_path / "out", status=2).stderr
    assert all(word in message for word in words), message
    assert "datetime" not in message
