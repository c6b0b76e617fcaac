import json
import subprocess
import sys
import tarfile
import tempfile
import tomllib

import numpy as np
import pandas as pd
import pytest

import estimators
import plantwatch
from monitoring.monitors import MONITOR_KINDS
from monitoring.store.database import stored_revision
from tests.pipelines.examples import EXAMPLES
from tests.support.commands import cli, results, run_steps
from tests.support.plants import faulty_data, loops_data, write_plant
from tests.support.public_data import ROOT

HEALTHY = ("2026-02-02", "2026-02-02T01:40")
SIGNALS = {"inputs": ["FUEL.OP", "AIR.OP"], "outputs": ["LOAD.PV", "O2.PV"]}


def assert_as_in_the_files(series, alarms, expected):
    def instants(times):
        return pd.to_datetime(pd.Index(times), utc=True, format="ISO8601").as_unit("us")

    assert instants(series.index).equals(instants(expected[0].time))
    found = series.reset_index(drop=True).replace("", np.nan)
    pd.testing.assert_frame_equal(found, expected[0].drop(columns="time"), check_dtype=False, rtol=1e-8)
    assert list(alarms) == list(expected[1])
    for column in alarms:
        same = instants if column in ("raised", "cleared") else pd.Index
        assert same(alarms[column]).equals(same(expected[1][column]))


def frame_of(path):
    """With a bad cell as infinity, which is how a frame says that."""
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    numbers = table.apply(pd.to_numeric, errors="coerce")
    return numbers.mask(numbers.isna() & table.notna(), np.inf)


@pytest.mark.parametrize("kind", MONITOR_KINDS)
@pytest.mark.slow
def test_every_kind_of_monitor_has_a_function_that_agrees_with_the_command(tmp_path, monkeypatch, kind):
    expected = results("replay", plant := EXAMPLES[kind](tmp_path))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    files, document = set(tmp_path.rglob("*")), tomllib.loads(plant.read_text())
    keys, sources = document["monitors"]["unit"], document["sources"]
    del keys["kind"]
    if "sources" in keys:
        data = {name: sources[name]["path"] for name in keys.pop("sources")}
    else:
        source = sources[keys.pop("source")]
        data = frame_of(next(tmp_path.glob(source["path"]))) if source["kind"] == "files" else source["path"]
    found = getattr(plantwatch, kind)(data, **keys)
    assert_as_in_the_files(found.series, found.alarms, expected)
    assert set(tmp_path.rglob("*")) == files


def test_a_replay_and_the_live_store_give_the_commands_results(tmp_path, store_setting):
    expected = results("replay", plant := write_plant(tmp_path, faulty_data(), plant=store_setting))
    with pytest.raises(plantwatch.InputError, match="no store"):
        plantwatch.results(plant)
    run_steps(plant)
    for whole in (plantwatch.replay(plant), plantwatch.results(plant)):
        assert_as_in_the_files(whole.series["unit"], whole.alarms, expected)
    assert plantwatch.replay(plant, end=pd.Timestamp("2026-02-02 02:00")).alarms.empty


def test_a_released_store_is_read_and_left_as_it_is(tmp_path):
    with tarfile.open(ROOT / "tests/released/0.1.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    whole = plantwatch.results(tmp_path / "drift/plant.toml")
    stored = tuple(pd.read_csv(tmp_path / f"drift/stored/{name}.csv") for name in ("unit", "alarms"))
    assert_as_in_the_files(whole.series["unit"], whole.alarms, stored)
    assert stored_revision(tmp_path / "drift/plant.store/plantwatch.sqlite") == "0004"


@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_results_have_the_frames_times_and_can_be_passed_on(zone):
    data = faulty_data().tz_localize(zone).assign(batch="A7")
    found = plantwatch.drift(data, healthy=(data.index[0], data.index[600]), exclude=["batch"])
    assert found.series.index.equals(data.index[600:])
    assert data.index[1000] < found.alarms.raised[0] < data.index[1020]
    high = plantwatch.limit(found, tags="score", high=1, raise_after=pd.Timedelta("90s"))
    assert high.alarms.raised.tolist() == found.alarms.raised.tolist()


@pytest.mark.slow
def test_identify_pairing_and_suggest_agree_with_the_commands(tmp_path):
    loops_data([0.6], 1500).to_csv(log := tmp_path / "log.csv")
    flags = [part for key, names in SIGNALS.items() for part in (f"--{key}", ",".join(names))]
    cli("identify", log, *flags, "--order", 4, "--out", file := tmp_path / "model.json")
    model = plantwatch.identify(plantwatch.read_export(log), **SIGNALS, order=4)
    model.write_model(tmp_path / "own.json")
    assert (tmp_path / "own.json").read_text() == file.read_text()
    assert model.gain.loc["O2.PV", "FUEL.OP"] == pytest.approx(-0.9, abs=0.15)
    assert model.step_response(2000).iloc[-1].unstack().to_numpy() == pytest.approx(model.gain.sort_index(axis=1))

    paired, said = plantwatch.pairing(model), json.loads(cli("pairing", file, "--json").stdout)
    assert (paired.pairing, paired.rga.to_numpy()) == (said["pairing"], pytest.approx(np.array(said["rga"])))
    assert estimators.analyse_pairing(model.details).pairing == paired.pairing
    advice = plantwatch.suggest(paired, design="triangular")
    said = json.loads(cli("suggest", file, "--design", "triangular", "--json").stdout)
    assert advice.offers.why.tolist() == [offer["why"] for offer in said] != []
    assert advice.after.iloc[0].to_dict() == pytest.approx(said[0]["after"], rel=1e-4)


def test_identify_takes_its_step_from_a_time_index():
    data = loops_data([0.6], 400)
    options = {"order": 2, "horizon": 10, "method": "n4sid", "refine": False}
    found = estimators.identify(data[SIGNALS["inputs"]], data[SIGNALS["outputs"]], **options)
    assert found.model.dt == (data.index[1] - data.index[0]).total_seconds()
    with pytest.raises(plantwatch.InputError, match="no time index"):
        plantwatch.identify(data.reset_index(), **SIGNALS)
    with pytest.raises(plantwatch.InputError, match='Did you mean "order"'):
        plantwatch.identify(data, **SIGNALS, oder=2)


@pytest.mark.parametrize(
    ("spoil", "keys", "words"),
    [
        (lambda data: data.reset_index(), {}, ["no time index", 'set_index("time")']),
        (lambda data: pd.concat([data[:9], data[8:]]), {}, ["00:01:20 is repeated", "groupby"]),
        (lambda data: data[::-1], {}, ["after a later one", "sort_index"]),
        (lambda data: data.tz_localize("UTC"), {}, ["healthy", "these have none", "timezone="]),
        (
            lambda data: data,
            {"healthy": [f"{time}:00Z" for time in ("2026-02-02T00", "2026-02-02T01")]},
            ["frame's have none"],
        ),
        (lambda data: data.assign(batch="A7"), {}, ['batch ("A7")', "to_numeric"]),
        (lambda data: data.rename(columns={"PT2": "ft1"}), {}, ["one name of its own"]),
        (lambda data: data.to_numpy(), {}, ["ndarray", "DataFrame"]),
        (lambda data: data[:0], {}, ["empty"]),
        (lambda data: data, {"helthy": HEALTHY}, ["helthy", 'Did you mean "healthy"']),
        (lambda data: data, {"tags": ["PT22"]}, ['Did you mean "PT2"']),
        (lambda data: data, {"timezone": "Stockholm"}, ["timezone", "Europe/Stockholm"]),
    ],
)
def test_bad_input_is_one_family_of_errors_that_name_the_cause_and_the_fix(spoil, keys, words):
    with pytest.raises(plantwatch.InputError) as error:
        plantwatch.drift(spoil(faulty_data()), **{"healthy": HEALTHY} | keys)
    assert all(word in str(error.value) for word in words), error.value
    assert "monitors." not in str(error.value)


def test_importing_loads_nothing_heavy_and_using_it_loads_no_prefect():
    code = """
import sys, plantwatch
assert not {"numpy", "pandas", "pipelines"} & set(sys.modules)
[getattr(plantwatch, name) for name in plantwatch.__all__]
assert "prefect" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
