import json

import pandas as pd
import pytest

from estimators import InputError
from pipelines.plant.load import load_plant
from tests.support.commands import cli, results, run_steps
from tests.support.plants import faulty_data, unit_data, write_plant
from tests.support.public_data import EXPORTS, shared


def test_every_mistake_is_named_at_once_with_its_nearest_spelling(tmp_path):
    (tmp_path / "plant.toml").write_text("""
        [plant]
        timezone = "Europe/Stokholm"
        every = "often"
        [sources.historian]
        kind = "files"
        pth = "a.csv"
        [sources.other]
        kind = "file"
        [monitors.pump]
        kind = "drift"
        source = "historan"
        healthy = [2026-01-01, 2026-01-02]
        [monitors."../up"]
        kind = "drift"
        source = "historian"
        healthy = [2026-01-02, 2026-01-01]
        priority = "hihg"
        [notfy.shift]
    """)
    with pytest.raises(InputError) as error:
        load_plant(tmp_path / "plant.toml")
    nearest = [
        f'Did you mean "{word}"' for word in ("Europe/Stockholm", "path", "files", "historian", "high", "notify")
    ]
    for text in [*nearest, 'every = "often"', "must end after", "used for a file"]:
        assert text in str(error.value)


def test_the_environment_is_read_and_secrets_are_never_shown(tmp_path, monkeypatch):
    plant = write_plant(tmp_path, monitor='[notify.shift]\nurl = "${SHIFT_URL}"')
    with pytest.raises(InputError, match="SHIFT_URL is not set"):
        load_plant(plant)
    monkeypatch.setenv("SHIFT_URL", "nonsense://user:s3cret@127.0.0.1")
    with pytest.raises(InputError, match=r"notify\.shift") as error:
        load_plant(plant)
    assert "s3cret" not in str(error.value)
    monkeypatch.setenv("SHIFT_URL", "json://user:s3cret@127.0.0.1")
    assert "s3cret" not in repr(load_plant(plant))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plant_file_saved_on_windows(tmp_path, encoding):
    plant = write_plant(tmp_path)
    plant.write_bytes(plant.read_text().replace("Test works", "Luleå").replace("\n", "\r\n").encode(encoding))
    assert load_plant(plant).settings.name == "Luleå"


def test_init_writes_a_file_that_finds_the_fault_and_overwrites_nothing(tmp_path):
    export, plant = tmp_path / "data [1]/pump.csv", tmp_path / "plants/plant.toml"
    export.parent.mkdir()
    faulty_data().rename(columns={"FT1": 'F "${HOME}" \\'}).to_csv(export)
    cli("init", export, "--out", plant, "--timezone", "america/new_york")
    assert results("replay", plant)[1]["name"].tolist() == ["drift"]
    assert "--force" in cli("init", export, "--out", plant, status=2).stderr


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.slow
def test_init_runs_as_it_is_on_real_exports(tmp_path, name):
    flags = [f"--{key}={value}" for key, value in EXPORTS[name].items() if key != "dayfirst"]
    flags += {True: ["--dayfirst"], False: ["--no-dayfirst"], None: []}[EXPORTS[name].get("dayfirst")]
    said = cli("init", shared("data", "historian", name), "--out", tmp_path / "plant.toml", "--json", *flags)
    outcome = run_steps(tmp_path / "plant.toml")
    assert outcome.exit_status == 0, outcome
    assert outcome.monitors["unit"].new_rows or "too few rows" in json.loads(said.stdout)["warnings"][-1]


@pytest.mark.slow
def test_half_a_year_of_a_blast_furnace_gives_no_alarm_at_its_stops_and_names_a_jump(tmp_path):
    cli("init", shared("data", "faults", "blast_furnace.csv"), "--out", tmp_path / "plant.toml")
    assert run_steps(tmp_path / "plant.toml").exit_status == 0
    series, alarms = results("export", tmp_path / "plant.toml")
    drift, stopped = alarms[alarms["name"].str.startswith("drift")], series["CB_PRESS.measured"] < 0.5
    assert (series["state"][stopped] == "stopped").mean() > 0.99
    stops = pd.to_datetime(series["time"][stopped])
    assert sum((stops - raised).abs().min() <= pd.Timedelta("1h") for raised in pd.to_datetime(drift["raised"])) <= 3
    assert "STEAM_PRESS is high" in drift["message"][drift["raised"].str.startswith("2021-09-20")].item()
    assert len(drift) < 30


@pytest.mark.parametrize("step", [0, 30])
def test_init_tells_of_a_lasting_step_in_the_healthy_period(tmp_path, step):
    data = unit_data()
    data.iloc[250:, 1] += step
    data.to_csv(tmp_path / "a.csv")
    warnings = json.loads(cli("init", tmp_path / "a.csv", "--out", tmp_path / "p.toml", "--json").stdout)["warnings"]
    assert ["00:41" in warning and "PT2" in warning for warning in warnings] == [True] * bool(step)
