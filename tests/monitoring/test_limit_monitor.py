import numpy as np
import pandas as pd
import pytest

from tests.support.commands import cli, results
from tests.support.plants import faulty_data, write_limit_plant, write_plant


def by_minute(**tags):
    return pd.DataFrame(tags, pd.date_range("2026-02-02", periods=len(tags["PT2"]), freq="min", name="time"))


def stood(folder, data, keys):
    """Each alarm's name, and the minutes at which it was raised and cleared."""
    alarms = results("replay", write_limit_plant(folder, data, keys))[1].astype(object).fillna("")
    return [
        (name, raised[14:16], cleared[14:16]) for name, raised, cleared in alarms[["name", "raised", "cleared"]].values
    ]


def test_a_dead_band_makes_one_alarm_of_a_value_that_hovers(tmp_path):
    data = by_minute(PT2=[5, 10.1, 9.9, 10.2, 9.6, 10.3, 8.9, 5, 0.9, 1.5, 2.1])
    assert len(stood(tmp_path, data, "high = 10")) == 3
    assert stood(tmp_path, data, "high = 10\nlow = 1\ndeadband = 1") == [
        ("high: PT2", "01", "06"),
        ("low: PT2", "08", "10"),
    ]


def test_delays_count_from_the_first_sample_and_not_through_the_gap_before_it(tmp_path):
    data = by_minute(PT2=[5] * 20 + [11, 5, 11, 11, 11, 11, 5, 11, 5, 5, 5])
    keys = 'high = 10\nraise_after = "3min"\nclear_after = "2min"'
    assert stood(tmp_path, data.drop(data.index[2:20]), keys) == [("high: PT2", "25", "30")]


def test_a_tag_logged_on_change_is_held_while_its_source_goes_on(tmp_path):
    data = by_minute(PT2=[5, 11] + [np.nan] * 8, FT1=range(10))
    assert stood(tmp_path, data, 'high = 10\nraise_after = "5min"') == [("high: PT2", "06", "")]
    keys = 'high = 10\nraise_after = "5min"\nmax_hold = "2min"\ndata_quality_after = "3min"'
    assert stood(tmp_path, data, keys) == [("data quality: PT2", "07", "")]


def test_the_rate_is_the_slope_of_a_ramp_also_across_a_gap(tmp_path):
    data = by_minute(PT2=np.r_[np.arange(30) * 0.2, 6 + np.arange(10) * 0.9, [15] * 10])
    series, alarms = results(
        "replay", write_limit_plant(tmp_path, data.drop(data.index[10:25]), 'rise = 3\nper = "5min"')
    )
    np.testing.assert_allclose(series["PT2.rate"][5:16], 1)
    assert series["PT2.rate"].max() == pytest.approx(4.5)
    assert alarms.name.tolist() == ["rising: PT2"]
    assert "at 3.1 in 5 min" in alarms.message[0]


def test_limits_hold_only_while_the_unit_runs_and_is_warm(tmp_path):
    data = by_minute(PT2=[5, 5, 0, 0, 0, 0, 5, 5, 0, 5], FT1=[9, 9, 0, 0, 9, 9, 9, 9, 9, 9])
    keys = 'low = 1\nrunning = { tag = "FT1", above = 2 }\nwarm_up = "2min"'
    assert stood(tmp_path, data, keys) == [("low: PT2", "08", "09")]
    assert pd.read_csv(tmp_path / "out/unit.csv").state[1:7].str[:4].tolist() == [
        "runn",
        "stop",
        "stop",
        "star",
        "star",
        "runn",
    ]


def test_it_watches_any_column_of_another_monitor(tmp_path):
    table = '[monitors.blame]\nkind = "limit"\nsource = "unit"\ntags = ["score", "PT2.band"]\n'
    table += 'high = 1\nraise_after = "1min"'
    alarms = results("replay", write_plant(tmp_path, faulty_data(), monitor=table), monitor="blame")[1]
    assert alarms.name[alarms.monitor == "blame"].tolist() == ["high: score"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("", "Add high, low"),
        ("high = 1\nlow = 2", "high: It must be over low"),
        ("rate = -1", "rate = -1"),
        ('high = 1\nwarm_up = "1h"', "Add running"),
        ('high = 1\nrunning = { tag = "FT9", above = 1 }', "running.tag"),
    ],
)
def test_limits_that_cannot_work_are_refused(tmp_path, keys, words):
    plant = write_limit_plant(tmp_path, by_minute(PT2=[1, 2, 3]), keys)
    assert words in cli("replay", plant, "--out", tmp_path / "out", status=2).stderr
