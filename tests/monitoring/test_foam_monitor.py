import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.signal import lfilter

from benchmarks.simulators.blows import stepped_lance, write_foam_plant, write_wav
from monitoring.monitors.foam.lance import tuning_from_content
from pipelines.demo.blow import BlowSound, Converter, blow_levels, knocks, siren
from sensors.soft.foam.spectra import analyse_seconds
from sensors.soft.foam.tracking import Track, follow
from tests.support.browser import opened_page
from tests.support.commands import assert_same_results, cli, results, run_steps
from tests.support.plants import foam_calibration

START = pd.Timestamp("2026-02-02T08:00:00Z")
HISTORIAN = '[sources.log]\nkind = "files"\npath = "exports/*.csv"\n'


def plant_of(folder, sound, more=""):
    return write_foam_plant(folder, sound, foam_calibration(), more)


def write_tags(folder, **tags):
    table = pd.DataFrame(tags)
    table.set_axis(pd.date_range(START, periods=len(table), freq="1s", name="time")).to_csv(folder / "exports/log.csv")


def raised_s(alarms):
    return {row.name: (pd.Timestamp(row.raised) - START).total_seconds() for row in alarms.itertuples()}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_rising_alarm_comes_before_the_high_one_and_the_slop(tmp_path, seed):
    level_mm = blow_levels(seed, 330, slops_from_s=200)
    series, alarms = results("replay", plant_of(tmp_path, BlowSound(1, seed + 1).play(level_mm)))
    raised, over_s = raised_s(alarms), np.argmax(level_mm > 400)
    assert list(raised) == ["rising level", "high level"]
    assert 200 < raised["rising level"] < over_s - 15
    assert abs(raised["high level"] - over_s) < 12
    assert series.state.iloc[-1] == "above_range"


def test_calm_blows_in_a_noisy_shop_raise_nothing_and_a_pause_has_no_level(tmp_path):
    level_mm = np.r_[blow_levels(4, 300), np.zeros(120), blow_levels(5, 300)]
    loudness_db = np.r_[3 * np.sin(np.arange(300) / 9), np.full(120, -np.inf), np.zeros(300)]
    sound = BlowSound(1, 9).play(level_mm, loudness_db)
    sound[500 * 8000 : 600 * 8000] += 0.02 * (siren(100, 8000, 0) + 4 * knocks(100, 8000, 0))
    series, alarms = results("replay", plant_of(tmp_path, sound))
    assert alarms.empty
    assert series.level_mm[301:419].isna().all()
    assert set(series.state[301:419]) == {"no_blow"}
    assert series.valid[430:].mean() > 0.95


@pytest.mark.parametrize(
    ("fault", "spoil"),
    [
        ("dead", lambda sound: 0 * sound + 0.01),
        ("clipping", lambda sound: 0.5 * np.clip(60 * sound, -1, 1)),
        ("changed", lambda sound: 0.35 * sound),
        ("changed", lambda sound: lfilter([1, *[0] * 11, 0.9], 1, sound)),
    ],
)
@pytest.mark.slow
def test_a_faulty_microphone_has_its_own_alarm_and_no_other(tmp_path, fault, spoil):
    sound = BlowSound(1, 3).play(blow_levels(3, 400))
    sound[80 * 8000 : 300 * 8000] = spoil(sound[80 * 8000 : 300 * 8000])
    alarms = results("replay", plant_of(tmp_path, sound))[1]
    assert list(alarms.name) == [f"data quality: microphone {fault}"]
    assert alarms.cleared.notna().all()


def test_a_blow_tag_tells_a_deaf_microphone_from_a_pause(tmp_path):
    sound = BlowSound(1, 3).play(blow_levels(3, 300), np.r_[np.zeros(100), np.full(200, -np.inf)])
    plant = plant_of(tmp_path, sound, 'blow = { source = "log", tag = "O2", above = 5 }\n' + HISTORIAN)
    write_tags(tmp_path, O2=np.r_[np.full(100, 400), np.zeros(100), np.full(100, 400)])
    assert raised_s(results("replay", plant)[1]) == {"data quality: microphone dead": pytest.approx(230, abs=2)}


@pytest.mark.slow
def test_clips_of_any_length_and_format_give_the_results_of_one_file(tmp_path):
    plant = plant_of(tmp_path, BlowSound(1, 1).play(blow_levels(0, 330, slops_from_s=200)))
    expected, whole = results("replay", plant), next((tmp_path / "exports").iterdir())
    sound = soundfile.read(whole, dtype="int16")[0]
    whole.unlink()
    plant.write_text(plant.read_text().replace("exports/*.wav", "exports"))
    cuts = [0, 123_457, 130_000, 1_000_001, 2_000_000, len(sound)]
    for place, (first, stop) in enumerate(pairwise(cuts)):
        name = f"{START + pd.Timedelta(seconds=first // 8000):%Y%m%d_%H%M%S}.{['wav', 'flac'][place % 2]}"
        soundfile.write(tmp_path / "exports" / name, sound[first:stop], 8000)
        assert run_steps(plant).exit_status == 0
    assert_same_results(results("export", plant), expected)
    assert_same_results(results("replay", plant), expected)


def test_a_bad_file_is_named_and_the_rest_is_judged(tmp_path):
    plant = plant_of(tmp_path, BlowSound(1, 1).play(blow_levels(0, 60)))
    (tmp_path / "exports/notes_2026-02-02T09-00-00.wav").write_text("not sound")
    write_wav(tmp_path / "exports/undated.wav", np.zeros(8000))
    output = cli("replay", plant, "--out", tmp_path / "out", status=2).output
    assert "not an audio file" in output
    assert "undated.wav: Neither the header nor the name" in output
    assert len(pd.read_csv(tmp_path / "out/unit.csv")) == 60


def test_another_monitor_reads_the_level_as_a_tag(tmp_path):
    healthy = "healthy = [2026-02-02T08:01:40, 2026-02-02T08:08:00]"
    more = f'[monitors.after]\nkind = "drift"\nsource = "unit"\ntags = ["level_mm"]\n{healthy}\n'
    plant = plant_of(tmp_path, BlowSound(1, 1).play(blow_levels(0, 620, slops_from_s=520)), more)
    assert results("replay", plant, monitor="after")[0].abnormal.iloc[-30:].all()


@pytest.fixture(scope="module")
def advice(tmp_path_factory):
    folder, (lance_mm, level_mm) = tmp_path_factory.mktemp("lance"), stepped_lance(0, 1200)
    more = 'lance = { source = "log", tag = "LANCE", unit = "cm", setpoint_mm = 230, range_mm = [50, 160] }\n'
    plant = plant_of(folder, BlowSound(1, 2).play(level_mm, 0, lance_mm), more + HISTORIAN)
    write_tags(folder, LANCE=lance_mm / 10)
    results("replay", plant)
    whole = (folder / "out/suggestions.json").read_text()
    results("replay", plant, "--batch", "101s")
    assert (folder / "out/suggestions.json").read_text() == whole
    return json.loads(whole), folder


@pytest.mark.slow
def test_the_advised_controller_holds_the_level_and_does_not_wind_up(advice):
    tuning = tuning_from_content(advice[0][0])
    assert tuning.sensitivity_peak <= 2
    converter, sound, track, controller = Converter(7), BlowSound(1, 7), Track(), tuning.running()
    # The second set-point is out of reach, so the lance rests at its limit for four minutes.
    setpoints_mm, demand, log = np.repeat([280, 480, 200], 120), np.array([100.0]), []
    for setpoint_mm in setpoints_mm:
        level_mm = np.array([converter.step(demand[0]) for _ in range(2)])
        seconds = sound.play(level_mm, 0, converter.lance_mm).reshape(2, -1)
        levels, track = follow(foam_calibration().model, track, analyse_seconds(seconds))
        if levels.valid[-1]:
            demand = controller.step(np.array([setpoint_mm]), levels.level_mm[-1:], demand)
        log.append((demand[0], level_mm[-1]))
    lance_mm, level_mm = np.array(log).T
    assert lance_mm.min() == lance_mm[200:240].max() == 50
    assert lance_mm[243] > 60
    for settled in (slice(60, 120), slice(300, 360)):
        assert np.sqrt(np.mean((level_mm - setpoints_mm)[settled] ** 2)) < 15


@pytest.mark.slow
def test_moves_go_towards_the_set_point_within_the_range(advice):
    moves = [each for each in advice[0] if each["kind"] == "lance_move"]
    assert moves
    for move in moves:
        before, after = move["before"], move["after"]
        assert (after["lance_mm"] - before["lance_mm"]) * (before["level_mm"] - 230) > 0
        assert 50 <= after["lance_mm"] <= 160
    with opened_page(advice[1] / "out/report.html") as page:
        assert "Lance tuning" in page.inner_text("#advice")


def test_a_lance_that_rests_gives_no_advice_and_says_why(tmp_path):
    more = 'lance = { source = "log", tag = "LANCE", log = "3min" }\n' + HISTORIAN
    plant = plant_of(tmp_path, BlowSound(1, 2).play(blow_levels(0, 200)), more)
    write_tags(tmp_path, LANCE=np.full(200, 100))
    results("replay", plant)
    assert json.loads((tmp_path / "out/suggestions.json").read_text()) == []
    assert "The lance hardly moved" in (tmp_path / "out/report.html").read_text()
