import numpy as np
import pandas as pd
import pytest

from pipelines.demo.pump import DAY_ROWS, simulate_pump
from tests.support.commands import cli, results
from tests.support.plants import HEALTHY_ROWS, faulty_data, unit_data, write_plant


@pytest.mark.parametrize("method", ["adaptive", "residuals", "pca"])
def test_one_fault_is_one_alarm_that_names_its_tag(tmp_path, method):
    data = faulty_data()
    series, alarms = results("replay", write_plant(tmp_path, data, monitor=f'method = "{method}"'))
    assert len(series) == len(data) - HEALTHY_ROWS
    assert alarms["name"].tolist() == ["drift"]
    raised, cleared = (pd.Timestamp(alarms[key][0]).tz_localize(None) for key in ("raised", "cleared"))
    assert data.index[1000] < raised < data.index[1020] < data.index[1300] < cleared
    assert "behaviour: PT2 is high" in alarms["message"][0]


@pytest.mark.parametrize(
    ("cell", "word"), [(None, "frozen"), (0.0, "frozen"), (np.nan, "missing"), ("Bad Input", "bad")]
)
@pytest.mark.parametrize("tags", [["PT2"], ["FT1", "PT2", "TT3", "IT4"]])
@pytest.mark.slow
def test_unusable_tags_give_their_own_alarm_and_no_process_alarm(tmp_path, tags, cell, word):
    data = unit_data().astype(object)
    for tag in tags:
        data.loc[data.index[1000:1400], tag] = data[tag].iloc[1000] if cell is None else cell
    series, alarms = results("replay", write_plant(tmp_path, data))
    assert len(alarms) == 1
    assert alarms["name"][0].startswith("data quality")
    assert word in alarms["message"][0]
    assert "PT2" in alarms["message"][0]
    assert series["score"][410:800].isna().mean() == (len(tags) == 4)


def test_it_goes_on_with_the_tags_that_are_left(tmp_path):
    data = faulty_data()
    data.loc[data.index[700:], "FT1"] = np.nan
    assert results("replay", write_plant(tmp_path, data))[1]["name"].tolist() == ["data quality: FT1", "drift"]


def test_set_points_may_rest_and_gaps_stay_gaps(tmp_path):
    data = unit_data()
    data["FT1.SP"] = np.where(np.arange(len(data)) < HEALTHY_ROWS, np.random.default_rng(7).normal(size=len(data)), 0.0)
    data["Mode"] = 1
    series, alarms = results("replay", write_plant(tmp_path, data.drop(data.index[1000:1500])))
    assert alarms.empty
    assert len(series) == len(data) - HEALTHY_ROWS - 500


def test_a_flow_that_runs_down_to_zero_every_night_is_not_frozen(tmp_path):
    data = unit_data()
    data["FT5"] = np.maximum(np.sin(np.arange(len(data)) * 2 * np.pi / 200) + 0.3, 0) * data["FT1"]
    assert results("replay", write_plant(tmp_path, data))[1].empty


def test_tags_at_other_rates_and_on_change_in_a_long_table(tmp_path):
    data = faulty_data()
    data["TT3"] = data["TT3"].iloc[::6]
    coarse = (data["IT4"] / 0.25).round() * 0.25
    data["IT4"] = coarse.where(coarse.diff() != 0)
    long = data.melt(var_name="tag", ignore_index=False).dropna().sort_index()
    series, alarms = results("replay", write_plant(tmp_path, long))
    assert alarms["name"].tolist() == ["drift"]
    assert series["usable_tags"].mean() > 3.95


@pytest.mark.parametrize("seed", range(2, 6))
@pytest.mark.slow
def test_a_healthy_simulated_pump_raises_nothing(tmp_path, seed):
    time_ns, tags = simulate_pump(seed, faults=False)
    plant = write_plant(tmp_path, pd.DataFrame(tags, index=pd.to_datetime(time_ns)))
    plant.write_text(plant.read_text().replace("02T01:40", "03T00:00"))
    series, alarms = results("replay", plant)
    assert len(series) == 2 * DAY_ROWS
    assert alarms.empty


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('source = "log"', 'source = "log"\ntags = ["PT2", "FT11"]', ['"FT11"', 'Did you mean "FT1"']),
        ('source = "log"', 'source = "log"\nexclude = ["TT33"]', ["exclude", 'Did you mean "TT3"']),
        ("01:40:00", "00:01:00", ["healthy", "6 rows"]),
        ("2026-02-02T", "2025-02-02T", ["healthy", "before the data begins"]),
        ("2026-02-02T01", "2026-03-02T01", ["healthy", "data to replay"]),
    ],
)
def test_settings_that_the_data_contradicts(tmp_path, old, new, words):
    plant = write_plant(tmp_path, unit_data())
    plant.write_text(plant.read_text().replace(old, new))
    message = cli("replay", plant, "--out", tmp_path / "out", status=2).stderr
    assert all(word in message for word in ["plant.toml", "[monitors.unit]", *words]), message
