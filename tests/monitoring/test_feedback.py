import json

import httpx
import pandas as pd
import pytest

from benchmarks.simulators.compressors import simulate_compressor
from monitoring.console.server import running_console
from monitoring.store.database import open_store
from pipelines.plant.load import load_plant
from tests.support.commands import assert_same_results, cli, results, run_steps
from tests.support.plants import write_compressor_plant


@pytest.fixture
def data():
    """A cleaning programme heats the outlet on three days. A fault in the power follows."""
    data = simulate_compressor(21, 26, "15min")
    for day in ("02-17", "02-20", "02-24"):
        data.loc[f"2026-{day} 06:00" : f"2026-{day} 14:00", "T_OUT"] += 5
    data.loc["2026-02-22 06:00":"2026-02-22 18:00", "POWER"] += 40
    return data


def run_until(plant, data, day):
    data[:day].to_csv(plant.parent / "exports/a.csv")
    outcome = run_steps(plant)
    assert (outcome.exit_status, outcome.monitors["unit"].notes) == (0, [])
    return results("export", plant)[1]


def raised(alarms):
    return [f"{time[5:10]} {name}" for time, name in zip(alarms.raised, alarms.name, strict=True)]


def test_a_normal_stretch_is_learned_and_undone_and_a_replay_gives_the_same(tmp_path, data, store_setting):
    plant = write_compressor_plant(tmp_path, data)
    plant.write_text(plant.read_text().replace("[plant]", f"[plant]\n{store_setting}"))
    assert raised(run_until(plant, data, "2026-02-18")) == ["02-17 drift"]
    told = json.loads(cli("feedback", "normal", plant, "unit", "--alarm", 1, "--comment", "Cleaning", "--json").stdout)
    assert [(each["id"], each["status"], each["comment"]) for each in told] == [(1, "waiting", "Cleaning")]
    assert raised(run_until(plant, data, "2026-02-23")) == ["02-17 drift", "02-22 drift"]
    assert "in force" in cli("feedback", "list", plant).stdout
    assert "to be undone" in cli("feedback", "undo", plant, 1).stdout
    assert raised(run_until(plant, data, "2026-02-27")) == ["02-17 drift", "02-22 drift", "02-24 drift"]

    live = results("export", plant)
    assert "02-20 drift" in raised(results("replay", plant)[1])
    plant.write_text(plant.read_text() + cli("feedback", "list", plant, "--toml").stdout)
    assert_same_results(results("replay", plant), live)
    assert run_steps(plant).monitors["unit"].notes == [], "it must not start over"
    run_steps(plant, start_over=True)
    assert_same_results(results("export", plant), live)


def test_a_new_normal_ends_the_alarm_stays_sharp_and_can_be_undone(tmp_path):
    data = simulate_compressor(22, 32, "15min")
    data.loc["2026-02-17":, "DP_FILTER"] -= 5
    data.loc["2026-02-26 06:00":"2026-02-26 18:00", "DP_FILTER"] += 5
    plant = write_compressor_plant(tmp_path, data)
    assert pd.isna(run_until(plant, data, "2026-02-17").cleared).tolist() == [True]
    cli("feedback", "new-normal", plant, "unit", "--from", "2026-02-17T02:00")
    alarms = run_until(plant, data, "2026-02-28")
    assert (raised(alarms), alarms.cleared[0]) == (["02-17 drift", "02-26 drift"], "2026-02-18T02:00:00Z")
    cli("feedback", "undo", plant, 1)
    alarms = run_until(plant, data, "2026-03-05")
    assert raised(alarms)[2:] == ["03-01 drift", "03-03 lasting change: DP_FILTER"]
    assert "DP_FILTER is low" in alarms.message[2]


def test_the_json_interface_takes_lists_and_undoes_it(tmp_path, data):
    run_until(plant_file := write_compressor_plant(tmp_path, data, monitor="[console]\nport = 0"), data, "2026-02-18")
    plant = load_plant(plant_file)
    with (
        open_store(plant.store_address) as store,
        running_console(store, plant.site, plant.console, [], tmp_path) as address,
        httpx.Client(base_url=f"{address.rstrip('/')}/api", trust_env=False) as client,
    ):
        told = {"kind": "normal", "from": "2026-02-17T05:00", "to": "2026-02-17T15:00"}
        assert client.post("/monitors/unit/feedback", json=told).json()["start"] == "2026-02-17T05:00:00Z"
        assert client.post("/monitors/unit/feedback", json=told).json()["id"] == 1
        assert client.post("/monitors/unti/feedback", json=told).status_code == 404
        assert client.post("/monitors/unit/feedback", content=json.dumps(told)).status_code == 415
        assert client.post("/feedback/2/undo", json={}).status_code == 404
        assert client.post("/feedback/1/undo", json={}).json()["status"] == "undone"
        assert [each["status"] for each in client.get("/feedback").json()] == ["undone"]
    assert "02-20 drift" in raised(run_until(plant_file, data, "2026-02-21"))


def test_feedback_that_cannot_be_used_is_refused_and_not_stored(tmp_path, data):
    run_until(plant := write_compressor_plant(tmp_path, data), data, "2026-02-18")
    for flags, words in [
        ([], "give from and to"),
        (["--from", "2026-02-18", "--to", "2026-02-17"], "must end after"),
        (["--from", "2025-02-17", "--to", "2025-02-18"], "0 judged rows"),
        (["--from", "2026-02-17", "--to", "2062-02-18"], "Check the date"),
        (["--from", "yesterday", "--to", "2026-02-18"], 'from: "yesterday"'),
        (["--alarm", 7], "There is no alarm 7"),
    ]:
        assert words in cli("feedback", "normal", plant, "unit", *flags, status=2).stderr
    assert cli("feedback", "list", plant).stdout == "No feedback.\n"
