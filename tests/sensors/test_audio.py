import re
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import librosa
import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from estimators.errors import InputError
from sensors.signals.timebase import iso_utc
from sensors.sources.recordings.audio import AudioFile, SecondCutter, resampled
from sensors.sources.recordings.clock import date_recording
from tests.support.public_data import shared

NOISE = (0.1 * np.random.default_rng(0).normal(size=(66_000, 2))).astype(np.float32)


def whole(audio, rate_hz=None):
    return np.concatenate(list(audio.blocks(rate_hz)))


def test_every_real_file_has_the_length_and_rate_that_its_source_lists():
    listed = re.findall(
        r"^(media-formats/\S+)\t.*(?:rate=(\d+) channels=(\d+) frames=(\d+)|frames=\((\d+), (\d+), (\d+)\))",
        shared("data", "SOURCES.tsv").read_text(),
        re.MULTILINE,
    )
    assert len(listed) > 20
    for name, *facts in listed:
        audio = AudioFile(shared("data", name))
        assert [audio.rate_hz, audio.channels, len(whole(audio))] == [int(fact) for fact in facts if fact], name
        assert audio.damage.warnings == [], name


def test_the_sound_track_of_a_video():
    assert len(whole(AudioFile(shared("data/media-formats/exo_testvid_1022ms.mp4")))) == pytest.approx(45_070, abs=100)
    with pytest.raises(InputError, match="holds no audio"):
        AudioFile(shared("data/media-formats/bgs_demo.avi"))


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3", "aiff"])
@pytest.mark.parametrize("channel", [1, 2, "mix"])
def test_samples_equal_those_of_libsndfile(tmp_path, suffix, channel):
    soundfile.write(path := tmp_path / f"å: b.{suffix}", NOISE, 22_050)
    both = soundfile.read(path)[0]
    expected = both.mean(axis=1) if channel == "mix" else both[:, channel - 1]
    np.testing.assert_allclose(whole(AudioFile(path, channel)), expected, atol=1e-4)


@given(st.lists(st.integers(0, 66_000), max_size=6), st.sampled_from([(44_100, 8000), (8000, 22_050)]))
def test_resampling_in_blocks_equals_resampling_the_whole(cuts, rates):
    found = np.concatenate(list(resampled(np.split(NOISE[:, 0].copy(), sorted(cuts)), *rates)))
    expected = librosa.resample(NOISE[:, 0], orig_sr=rates[0], target_sr=rates[1], fix=False)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@given(st.lists(st.integers(0, 66_000), max_size=6))
def test_cutting_into_seconds_loses_nothing(cuts):
    cutter = SecondCutter(8000)
    seconds = np.vstack(list(cutter.seconds(np.split(NOISE[:, 0], sorted(cuts)))))
    np.testing.assert_array_equal(np.r_[seconds.ravel(), cutter.rest], NOISE[:, 0])


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "mp3"])
def test_a_truncated_file_gives_its_start_and_says_so(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"a.{suffix}", NOISE, 8000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    audio = AudioFile(path)
    assert 20_000 < len(whole(audio)) < 42_000
    assert "truncated" in " ".join(audio.damage.warnings)


def test_sound_beyond_a_stale_header_is_not_dropped_in_silence(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", NOISE[:8000], 8000)
    path.write_bytes(path.read_bytes() + (NOISE * 9000).astype("<i2").tobytes())
    audio = AudioFile(path)
    whole(audio)
    assert "About 8 s more" in audio.damage.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"t_s,level_mm\n1,2\n" * 99, "not an audio file"),
        (b"ffconcat version 1.0\nfile b.wav\n", "not an audio file"),
    ],
)
def test_what_is_not_sound_is_refused(tmp_path, content, cause):
    soundfile.write(tmp_path / "b.wav", NOISE, 8000)
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        AudioFile(tmp_path / "a.wav")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mic2_2026-02-03T08-15-30.wav", "2026-02-03T07:15:30Z"),
        ("20260203_081530.250.flac", "2026-02-03T07:15:30.250000Z"),
        ("20260203081530Z.wav", "2026-02-03T08:15:30Z"),
        ("heat 7 2026.02.03 08.15.wav", "2026-02-03T07:15:00Z"),
        ("1770106530.wav", "2026-02-03T08:15:30Z"),
        ("2026-02-03.wav", None),
    ],
)
def test_the_clock_in_a_name(name, expected):
    dating = date_recording(Path(name), "audio", "filename", ZoneInfo("Europe/Stockholm"))
    assert (dating and iso_utc(dating.start_ns)) == expected


def test_the_header_is_believed_before_the_name_and_a_setting_before_both(tmp_path):
    path, zone = tmp_path / "2026-02-03T08-15-30.wav", ZoneInfo("Europe/Stockholm")
    path.write_bytes(shared("data/media-formats/wavinfo_STE-000.wav").read_bytes())
    dating = date_recording(path, "audio", None, zone)
    assert iso_utc(dating.start_ns) == "2023-11-05T16:54:35Z"
    assert "apart" in dating.doubt
    assert iso_utc(date_recording(path, "audio", datetime(2026, 7, 1), zone).start_ns) == "2026-06-30T22:00:00Z"
