import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.simulators.blows import write_wav
from pipelines.demo.blow import BlowSound, manual_readings, wandering_level
from tests.support.browser import opened_page
from tests.support.commands import cli
from tests.support.plants import foam_calibration

LEVEL_MM = wandering_level(300, 3)
READINGS = pd.DataFrame(dict(zip(["t_s", "level_mm"], manual_readings(LEVEL_MM, 3, wrong=0), strict=True)))


@pytest.fixture(scope="module")
def audio(tmp_path_factory):
    sound = BlowSound(1, 3).play(LEVEL_MM)
    return write_wav(tmp_path_factory.mktemp("blow") / "2026-02-03T23-58-00.wav", np.c_[0 * sound, sound])


def calibrate(audio, folder, readings, *flags, status=0, **spelling):
    readings.to_csv(folder / "r.csv", index=False, **spelling)
    arguments = audio, folder / "r.csv", "--out", folder / "cal.json", "--channel", 2, "--json", *flags
    return json.loads(cli("foam", "calibrate", *arguments, status=status).stdout)


@pytest.mark.slow
def test_calibrate_and_estimate(audio, tmp_path):
    readings = READINGS.copy()
    readings.loc[7, "level_mm"] += 120
    summary = calibrate(audio, tmp_path, readings, "--report", tmp_path / "cal.html")
    assert summary["wrong_readings_t_s"] == [readings.t_s[7]]
    assert 6 < summary["held_out_rms_mm"] < 13
    flags = "--calibration", tmp_path / "cal.json", "--out", tmp_path / "out.csv", "--report", tmp_path / "out.html"
    cli("foam", "estimate", audio, *flags, "--readings", tmp_path / "r.csv")
    rows = pd.read_csv(tmp_path / "out.csv")
    assert list(rows)[:4] == ["t_s", "level_mm", "sigma_mm", "valid"]
    np.testing.assert_array_equal(rows.t_s, np.arange(300) + 0.5)
    assert np.sqrt(np.nanmean((rows.level_mm - LEVEL_MM) ** 2)) < 10
    for name in ("cal.html", "out.html"):
        with opened_page(tmp_path / name) as page:
            page.wait_for_selector(".hm image")


def test_readings_may_be_shuffled_or_have_clock_times_across_midnight(audio, tmp_path):
    expected = calibrate(audio, tmp_path, READINGS, "--method", "birk")
    clock = pd.Timestamp("2026-02-03T23:58:00") + pd.to_timedelta(READINGS.t_s, "s")
    dated = pd.DataFrame({"time": clock, "Level (mm)": READINGS.level_mm})
    for table in (READINGS.sample(frac=1, random_state=0), dated, dated.assign(time=clock.dt.strftime("%H:%M:%S.%f"))):
        found = calibrate(audio, tmp_path, table, "--method", "birk", sep=";", decimal=",")
        assert found["held_out_rms_mm"] == pytest.approx(expected["held_out_rms_mm"])


@pytest.mark.parametrize(
    ("readings", "cause"),
    [
        (READINGS.assign(t_s=READINGS.t_s + 200), "outside the recording"),
        (READINGS[:4], "too few"),
        (READINGS.assign(level_mm=200), "one level"),
        (READINGS.assign(level_mm=200 + 8 * np.random.default_rng(0).normal(size=40)), "one level"),
        (READINGS.assign(level_mm=np.random.default_rng(0).permutation(READINGS.level_mm)), "does not follow"),
        (READINGS.rename(columns={"level_mm": "level_cm"}), "in millimetres"),
        (READINGS[["level_mm"]], "no times"),
    ],
)
def test_readings_that_cannot_calibrate(audio, tmp_path, readings, cause):
    assert cause in calibrate(audio, tmp_path, readings, status=2)["error"]
    assert not (tmp_path / "cal.json").exists()


def test_a_silent_channel_is_named(audio, tmp_path):
    assert "--channel" in calibrate(audio, tmp_path, READINGS, "--channel", 1, status=2)["error"]


@pytest.mark.parametrize(
    ("change", "rate_hz", "cause"),
    [
        ({}, 4000, "--highest-hz 1800"),
        ({"format": 2}, 8000, "Upgrade"),
        ({"kind": None}, 8000, "not a foam calibration"),
        ({"scale": {}}, 8000, "damaged"),
        ({"excess": float("nan")}, 8000, "damaged"),
    ],
)
def test_a_calibration_that_does_not_suit(tmp_path, change, rate_hz, cause):
    (tmp_path / "cal.json").write_text(json.dumps(foam_calibration().to_json() | change))
    flags = "--calibration", tmp_path / "cal.json", "--out", tmp_path / "out.csv"
    assert (
        cause
        in cli("foam", "estimate", write_wav(tmp_path / "a.wav", np.zeros(9000), rate_hz), *flags, status=2).stderr
    )
    assert not (tmp_path / "out.csv").exists()
