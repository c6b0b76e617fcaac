"""What each release stored opens whole in this one. The archives are never written again."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.simulators.blows import write_wav
from monitoring.store.database import open_store
from pipelines.demo.blow import BlowSound
from pipelines.job.judge import Scope, judge
from pipelines.plant.load import load_plant
from sensors.sources.model_files import read_knowledge
from tests.support.commands import assert_same_results, cli, results

RELEASES = sorted(Path(__file__).parent.glob("*.tar.xz"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def kept_results(folder):
    return pd.read_csv(folder / "unit.csv"), pd.read_csv(folder / "alarms.csv")


def test_there_is_a_release():
    assert RELEASES


@pytest.mark.parametrize("kind", ["drift", "foam", "loops", "tuyeres", "vessel"])
def test_a_store_opens_whole_and_its_monitor_goes_on(release, kind):
    plant_file = release / kind / "plant.toml"
    stored = kept_results(release / kind / "stored")
    assert_same_results(results("export", plant_file), stored)
    if len(stored[1]):
        listed = json.loads(cli("alarms", "list", plant_file, "--all", "--json").stdout)
        assert [alarm["id"] for alarm in listed if alarm["acknowledged"]] == [1]

    plant = load_plant(plant_file)
    with open_store(plant.store_address) as store:
        outcome = judge(store, plant, "unit", Scope(live=False), str)
    assert (outcome.errors, outcome.notes) == ([], []), "it must not start over"
    (series, alarms), (whole, all_alarms) = results("export", plant_file), kept_results(release / kind / "continued")
    assert series.time.tolist() == whole.time.tolist()
    assert len(series) > len(stored[0])
    assert alarms[["name", "raised"]].equals(all_alarms[["name", "raised"]])


@pytest.mark.parametrize(
    ("key", "keeps"), [('method = "residuals"', True), ('priority = "low"', False), ('method = "adaptive"', False)]
)
def test_a_drift_monitor_of_the_first_release_keeps_its_method_until_another_is_named(tmp_path, key, keeps):
    with tarfile.open(RELEASES[0]) as archive:
        archive.extractall(tmp_path, filter="data")
    plant_file = tmp_path / "drift/plant.toml"
    plant_file.write_text(f"{plant_file.read_text()}\n{key}\n")
    plant = load_plant(plant_file)
    with open_store(plant.store_address) as store:
        outcome = judge(store, plant, "unit", Scope(live=False), str)
    assert (outcome.errors, outcome.notes == []) == ([], keeps)
    series = results("export", plant_file)[0]
    if "adaptive" in key:
        assert "PT2.expected" in series
    else:
        pd.testing.assert_frame_equal(series, kept_results(tmp_path / "drift/continued")[0], rtol=1e-6)
        assert "takes no feedback" in cli("feedback", "new-normal", plant_file, "unit", status=2).stderr


def test_a_model_opens_with_its_uncertainty(release):
    known = read_knowledge(release / "model.json")
    assert (known.trust, known.uncertainty is None) == (
        json.loads((release / "model.json").read_text())["trust"],
        False,
    )
    np.testing.assert_allclose(known.model.steady_state_gain(), [[1.5, 0], [-0.9, 1.2]], atol=0.15)


def test_a_calibration_still_measures(release):
    sound = write_wav(release / "blow.wav", BlowSound(1, 7).play(np.full(30, 250.0)))
    cli("foam", "estimate", sound, "--calibration", release / "foam/foam.json", "--out", release / "level.csv")
    assert pd.read_csv(release / "level.csv").level_mm[10:].mean() == pytest.approx(250, abs=20)
