import librosa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from benchmarks.measurements.foam_accuracy import recording
from benchmarks.simulators.blows import heard
from pipelines.demo.blow import BlowSound, knocks, siren, wandering_level
from sensors.soft.foam import birk
from sensors.soft.foam.spectra import CENTRES_HZ, analyse_seconds, sampling_variance
from sensors.soft.foam.tracking import Track, follow
from tests.support.plants import foam_calibration
from tests.support.public_data import shared

LEVEL_MM = wandering_level(200, 11, 70, 410)
QUIET = BlowSound(1, 5).play(LEVEL_MM)


def rms_mm(rows):
    assert rows.valid.mean() >= 0.8
    return np.sqrt(np.nanmean((rows.level_mm - LEVEL_MM[rows.index]) ** 2))


@pytest.mark.parametrize("rate_hz", [8000, 11_025, 44_100])
def test_band_powers_are_the_density_of_white_noise_at_any_rate(rate_hz):
    noise = np.random.default_rng(0).normal(0, 0.1, (60, rate_hz)).astype(np.float32)
    power = analyse_seconds(noise).power
    assert power.mean() == pytest.approx(np.log(0.1**2 / (rate_hz / 2)), abs=0.03)
    assert np.mean(power.var(axis=0) / sampling_variance(power.shape[1])) == pytest.approx(1.1, abs=0.25)


def test_knocks_and_a_siren_hardly_show_in_the_band_powers():
    noisy = QUIET + np.float32(QUIET.std() * (siren(200, 8000, 0) + 4 * knocks(200, 8000, 0)))
    clean, found = (analyse_seconds(sound.reshape(200, -1)).power for sound in (QUIET, noisy))
    assert np.median(np.abs(found - clean)[:, CENTRES_HZ[: clean.shape[1]] > 200]) < 0.15


def test_blackman_tukey_is_the_papers_sum_and_has_the_density_of_a_known_filter():
    noise = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(40, 8000)))
    found, lags = birk.blackman_tukey(noise), np.arange(1, 401)
    products = np.array([noise[0, :-lag] @ noise[0, lag:] / (8000 - lag) for lag in lags])
    terms = products * (1 + np.cos(lags * np.pi / 400)) / 2 * np.cos(lags * 37 * np.pi / 400)
    assert found[0, 37] == pytest.approx((np.mean(noise[0] ** 2) + 2 * terms.sum()) / 8000)
    exact = np.abs(signal.freqz([1], [1, -0.6], birk.CENTRES_HZ, fs=8000)[1]) ** 2 / 8000
    np.testing.assert_allclose(found.mean(axis=0), exact, rtol=0.15)


def test_a_quiet_blow_with_an_honest_band(tmp_path):
    rows = heard(tmp_path, QUIET, foam_calibration())
    assert rms_mm(rows) < 12
    assert 0.5 < rms_mm(rows) / rows.sigma_mm.mean() < 1.6


def test_loudness_fools_the_papers_method_and_not_ours(tmp_path):
    sound = BlowSound(1, 6).play(LEVEL_MM, 3 * np.sin(np.arange(200) / 9))
    assert rms_mm(heard(tmp_path, QUIET, foam_calibration("birk"))) < 20
    assert rms_mm(heard(tmp_path, sound, foam_calibration("birk"))) > 25
    assert rms_mm(heard(tmp_path, sound, foam_calibration())) < 15


def test_a_sudden_change_in_loudness_is_no_change_in_level(tmp_path):
    rows = heard(tmp_path, BlowSound(1, 6).play(LEVEL_MM, np.repeat([0, 7, -5, 0], 50)), foam_calibration())
    assert rms_mm(rows) < 15
    assert rows.gain_db[60:100].mean() == pytest.approx(7, abs=1)


def test_a_siren_with_knocks(tmp_path):
    sound = QUIET + QUIET.std() * (siren(200, 8000, 1) + 4 * knocks(200, 8000, 1))
    assert rms_mm(heard(tmp_path, sound, foam_calibration())) < 25


def test_real_recordings_do_little_harm_and_alone_give_no_level(tmp_path):
    for path in shared("data/sound").iterdir():
        other = QUIET.std() * recording(path, 8000, 200)
        assert rms_mm(heard(tmp_path, QUIET + 0.3 * other, foam_calibration())) < 25, path
        assert not heard(tmp_path, other[: 60 * 8000], foam_calibration()).valid.any(), path


def test_the_rate_of_the_recording_does_not_matter(tmp_path):
    faster = librosa.resample(QUIET[: 60 * 8000], orig_sr=8000, target_sr=44_100)
    found, expected = heard(tmp_path, faster, foam_calibration(), 44_100), heard(tmp_path, QUIET, foam_calibration())
    assert (found.level_mm - expected.level_mm[:60]).abs().max() < 3


def test_seconds_with_no_level_say_why(tmp_path):
    sound = QUIET.reshape(200, -1).copy()
    sound[20:30], sound[50:60] = 0, np.clip(100 * sound[50:60], -0.3, 0.3)
    sound[80:100] = 0.02 * np.sin(np.arange(8000) * 0.4)
    rows = heard(tmp_path, sound.ravel(), foam_calibration())
    assert (set(rows.state[20:30]), set(rows.state[50:60])) == ({"silent"}, {"clipping"})
    assert not rows.valid[82:100].any()
    assert rows.level_mm.isna().equals(~rows.valid)
    assert rms_mm(rows[105:]) < 12


def test_foam_beyond_the_calibration_is_marked_and_less_sure(tmp_path):
    rows = heard(tmp_path, BlowSound(1, 5).play(np.linspace(300, 520, 100)), foam_calibration())
    assert (rows.state[20], rows.state[99]) == ("ok", "above_range")
    assert abs(rows.level_mm[99] - 520) < 2 * rows.sigma_mm[99] > 3 * rows.sigma_mm[20]


@settings(max_examples=8)
@given(st.lists(st.integers(1, 59), max_size=5, unique=True))
def test_streamed_output_equals_whole_output_so_the_future_is_not_used(cuts):
    def levels(parts):
        track, found = Track(), []
        for seconds in parts:
            result, track = follow(foam_calibration().model, track, analyse_seconds(seconds))
            found.append(pd.DataFrame(vars(result)))
        return pd.concat(found, ignore_index=True)

    seconds = QUIET.reshape(200, -1)[:60]
    pd.testing.assert_frame_equal(levels(np.split(seconds, sorted(cuts))), levels([seconds]), rtol=1e-9)
