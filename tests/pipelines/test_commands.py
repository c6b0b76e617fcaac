"""The commands as users start them, with Prefect's real server."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from tests.support.commands import cli, command, results
from tests.support.plants import faulty_data, write_plant
from tests.support.public_data import shared


def test_help_imports_nothing_heavy():
    imported = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pipelines", "--help"], capture_output=True, text=True
    )
    modules = {line.split("|")[-1].strip() for line in imported.stderr.splitlines()}
    assert "typer" in modules
    assert not modules & {"prefect", "librosa", "pandas", "numpy", "sqlalchemy"}


def test_inspect_writes_a_clean_file_and_json(tmp_path):
    (tmp_path / "a.csv").write_text("Zeit;P\n03.02.2026 10:01;Bad Input\n03.02.2026 10:00;1,5\n")
    assert "dayfirst" in cli("inspect", tmp_path / "a.csv", status=2).stderr
    flags = "--dayfirst", "--timezone", "Europe/Stockholm", "--out", tmp_path / "clean.csv", "--json"
    assert json.loads(cli("inspect", tmp_path / "a.csv", *flags).stdout)["tags"]["P"]["bad"] == {"Bad Input": 1}
    assert (tmp_path / "clean.csv").read_text() == "time,P\n2026-02-03T09:00:00Z,1.5\n2026-02-03T09:01:00Z,\n"


def test_a_measured_leak_reaches_a_receiver_once(tmp_path, receiver, environment):
    export = shared("data", "faults", "skab", "other", "3.csv")
    data = pd.read_csv(export, sep=";", index_col=0, parse_dates=True)
    plant = tmp_path / "plant.toml"
    plant.write_text(f"""
        [sources.rig]
        kind = "files"
        path = '{export}'
        [monitors.unit]
        kind = "drift"
        source = "rig"
        exclude = ["anomaly", "changepoint"]
        healthy = [{data.index[0]}, {data.index[400]}]
        [notify.shift]
        url = "${{SHIFT_URL}}"
    """)
    with_url = environment | {"SHIFT_URL": receiver.url}
    for _ in range(2):
        command("run", plant, env=with_url)
        assert len(receiver.messages) == 1
    assert "Volume Flow RateRMS is low" in receiver.messages[0]["message"]
    command("export", plant, "--out", tmp_path / "out", env=with_url)
    raised = pd.to_datetime(pd.read_csv(tmp_path / "out/alarms.csv")["raised"]).dt.tz_localize(None)
    assert data["anomaly"][raised].tolist() == [1]


def test_one_monitors_mistake_does_not_stop_another(tmp_path, environment):
    wrong = '[monitors.wrong]\nkind = "drift"\nsource = "log"\ntags = ["PT22"]\nhealthy = [2026-02-02, 2026-02-03]'
    plant = write_plant(tmp_path, faulty_data(), monitor=wrong)
    done = command("run", plant, env=environment, status=2)
    assert 'Did you mean "PT2"' in done.stderr
    assert "Traceback" not in done.stderr
    assert len(results("export", plant)[1]) == 1


def test_a_replay_that_starts_after_the_data_is_refused(tmp_path):
    flags = "--out", tmp_path / "out", "--from", "2026-03-01"
    assert "the data ends at 2026-02-02" in cli("replay", write_plant(tmp_path, faulty_data()), *flags, status=2).stderr


@pytest.mark.parametrize(("flag", "warns"), [("--dayfirst", False), ("--no-dayfirst", True)])
def test_a_date_order_that_a_second_time_column_contradicts_gets_a_warning(tmp_path, flag, warns):
    rows = [f"03/02/2026 10:0{minute},{1770112800 + 60 * minute},{minute}.5" for minute in range(9)]
    (tmp_path / "a.csv").write_text("\n".join(["Time,Timestamp,P", *rows]))
    said = cli("inspect", tmp_path / "a.csv", flag).output
    assert ("a second time column shows that they are day first" in said) == warns
