from fractions import Fraction

import av
import cv2
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.simulators.tuyeres import measured, write_minute
from estimators.errors import InputError
from pipelines.demo.tuyere import Scene, TuyereCamera, write_clip
from sensors.soft.plume.birk import PaperSensor
from sensors.soft.plume.peephole import Peephole, find_peephole
from sensors.soft.plume.sensor import PlumeSensor
from sensors.sources.recordings.video import VideoFile
from tests.support.browser import opened_page
from tests.support.commands import cli
from tests.support.public_data import shared


def encode(path, pictures, *, codec="libx264", pixels="yuv420p", times_ms=None, options=None, rotation=0):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 10, options)
        stream.height, stream.width = pictures[0].shape[:2]
        stream.pix_fmt, stream.codec_context.time_base = pixels, Fraction(1, 1000)
        if rotation:
            stream.set_display_rotation(rotation)
        for index, picture in enumerate(pictures):
            frame = av.VideoFrame.from_ndarray(picture, "gray" if picture.ndim == 2 else "bgr24")
            frame.pts, frame.time_base = times_ms[index] if times_ms else 100 * index, Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


def drawn_scene(count=40):
    """A plume of 30 by 15 px in half-axes, 30 degrees up from the lance, at a quarter of the fire's brightness."""
    y, x = np.indices((200, 260))
    place = (x - 135 + 1j * (100 - y)) * np.exp(-1j * np.pi / 6)
    shade = 1 - 0.75 / (1 + np.exp(12 * (np.hypot(place.real / 30, place.imag / 15) - 1).clip(max=5)))
    shade[(place.real < -32) & (np.abs(place.imag) < 5)] = 0.05
    scene = cv2.GaussianBlur(np.where(np.hypot(x - 130, y - 103) < 80, shade, 0.03), (0, 0), 0.7)
    return [(scene * (200 + 6 * (-1) ** index)).astype(np.uint8) for index in range(count)]


def test_the_measures_of_an_ellipse_are_its_closed_forms(tmp_path):
    last = measured(encode(tmp_path / "a.mp4", drawn_scene())).iloc[-1]
    assert last.area_px == pytest.approx(np.pi * 30 * 15, rel=0.03)
    assert last.peephole_px == pytest.approx(np.pi * 80**2, rel=0.02)
    assert (last.direction_deg, last.fire) == (pytest.approx(30, abs=2), pytest.approx(194 / 255, abs=0.02))
    assert 1 / 0.72 < last.weighted_px / last.area_px < 1 / 0.35
    assert last.volume_px3 / last.weighted_px == pytest.approx(4 / 3 * 15, rel=0.12)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("a.mkv", {"codec": "ffv1", "pixels": "gray"}),
        ("a.avi", {"codec": "mjpeg", "pixels": "yuvj422p"}),
        ("a.mov", {"codec": "png", "pixels": "rgb24"}),
        ("a.mkv", {"codec": "ffv1", "pixels": "yuv420p10le"}),
        ("a.ts", {"options": {"flags": "+ildct+ilme"}}),
    ],
)
def test_other_codecs_and_pixel_formats_give_the_same(tmp_path, name, form):
    last = measured(encode(tmp_path / name, drawn_scene(), **form)).iloc[-1]
    assert (last.area_px, last.fire) == (pytest.approx(np.pi * 450, rel=0.04), pytest.approx(194 / 255, abs=0.02))


def test_a_rotated_clip_gives_the_direction_as_it_is_shown(tmp_path):
    last = measured(encode(tmp_path / "a.mp4", drawn_scene(), rotation=90)).iloc[-1]
    assert last.direction_deg == pytest.approx(120, abs=2)


def test_each_frame_has_its_own_time(tmp_path):
    times_ms = np.cumsum([0, *np.random.default_rng(0).integers(20, 400, 39)]).tolist()
    clip = VideoFile(encode(tmp_path / "a.mkv", drawn_scene(), times_ms=times_ms))
    np.testing.assert_allclose([frame.time_s for frame in clip.frames()], np.array(times_ms) / 1000)


@settings(max_examples=25)
@given(st.floats(40, 90), st.floats(1, 1.3), st.floats(0, np.pi), st.floats(0, 2 * np.pi), st.floats(0, 0.8))
def test_the_peephole_is_found_whatever_a_cloud_hides(radius_px, squeeze, tilt, side, cloud):
    turn = np.array([[np.cos(tilt), -np.sin(tilt)], [np.sin(tilt), np.cos(tilt)]])
    hole = Peephole(np.array([170.0, 125]), turn @ np.diag([radius_px * squeeze, radius_px]) @ turn.T)
    points = np.indices((240, 320))[::-1].reshape(2, -1).T
    in_cloud = hole.radii(points - 0.7 * radius_px * np.array([np.cos(side), np.sin(side)])) < cloud
    picture = np.where(hole.radii(points) < 1, np.where(in_cloud, 40, 210), 15).reshape(240, 320).astype(np.uint8)
    assert find_peephole(cv2.GaussianBlur(picture, (0, 0), 1))[0].distance(hole) < 0.03


@pytest.mark.parametrize("seed", [50, 51])
@pytest.mark.slow
def test_a_minute_with_every_trouble(tmp_path, seed):
    rows = write_minute(tmp_path / "a.mp4", TuyereCamera(seed), rate_hz=10).join(measured(tmp_path / "a.mp4"))
    error = (rows.area_px - rows.true_px).abs().groupby(rows.scene).mean() / rows.true_px[rows.scene == "normal"].mean()
    assert error[["normal", "dim", "no coal", "bumped"]].mean() < 0.04
    assert error["merged"] < 0.15
    assert rows.valid.mean() > 0.7
    usual = rows.groupby("scene").state.agg(lambda states: states.mode()[0])
    assert usual[["dark", "frozen", "no coal", "dim"]].tolist() == ["dark", "frozen", "no_coal", "normal"]
    assert not rows.valid[rows.scene == "dark"].any()
    assert set(rows.scene[rows.state == "no_coal"]) == {"no coal"}
    paper = measured(tmp_path / "a.mp4", PaperSensor())
    assert paper.area_px[rows.scene == "no coal"].mean() > 0 == rows.area_px[rows.scene == "no coal"].max()


@pytest.mark.parametrize("shift", [(0.03, 0.02), (-0.1, 0.05), (0.5, 0.1)])
@pytest.mark.parametrize("swell", [0, 1])
@pytest.mark.slow
def test_a_bump_is_followed_at_once(tmp_path, shift, swell):
    scenes = [Scene(swell=swell)] * 80 + [Scene(swell=swell, shift=shift)] * 60
    true_px = write_clip(tmp_path / "a.mp4", TuyereCamera(52), scenes, 10)
    rows = measured(tmp_path / "a.mp4")
    assert rows.valid[30:80].all()
    assert rows.valid[100:].all()
    assert (rows.area_px / true_px - 1).abs()[80:].mean() < 0.06


def test_the_real_frame_gets_its_cloud_and_not_its_crescent(tmp_path):
    picture, random = cv2.imread(str(shared("data/video/real_tuyere_frame.png")))[:430, :430], np.random.default_rng(0)
    pictures = [(picture * random.normal(1, 0.02)).clip(0, 255).astype(np.uint8) for _ in range(40)]
    sensor = PlumeSensor()
    assert measured(encode(tmp_path / "a.mp4", pictures), sensor).valid[25:].all()
    outline = max(sensor.outlines()[0], key=len).astype(np.float32)
    # Points in the cloud, then in the crescent and the wall, model-labelled.
    points = [(280, 260), (200, 340), (370, 260), (280, 190), (80, 250), (200, 120), (60, 340), (400, 60)]
    assert [cv2.pointPolygonTest(outline, point, False) > 0 for point in points] == [True] * 4 + [False] * 4


def test_real_videos_are_read_to_the_last_frame_and_give_no_area():
    listed = (
        pd.Series(shared("data/SOURCES.tsv").read_text().splitlines())
        .str.extract(r"^(\S+)\t.*stored=.*? frames=(\d+)")
        .dropna()
    )
    assert len(listed) >= 8
    for name, count in listed.itertuples(index=False):
        rows = measured(shared("data", name))
        assert (len(rows), rows.valid.any()) == (int(count), False), name


@pytest.mark.slow
def test_the_command_with_its_report_and_overlay(tmp_path):
    clip, flags = (
        encode(tmp_path / "a.mp4", drawn_scene()),
        ("--report", tmp_path / "a.html", "--overlay", tmp_path / "o.mp4"),
    )
    cli("plume", clip, "--out", tmp_path / "a.csv", *flags)
    rows = pd.read_csv(tmp_path / "a.csv")
    assert list(rows)[:4] == ["t_s", "area_px", "valid", "state"]
    assert rows.area_px.isna().equals(~rows.valid)
    frames = list(VideoFile(tmp_path / "o.mp4").frames())
    np.testing.assert_allclose([frame.time_s for frame in frames], rows.t_s)
    colours = frames[-1].decoded.to_ndarray(format="rgb24").astype(int)
    assert (colours[..., 0] - colours[..., 2] > 60).sum() > 50
    with opened_page(tmp_path / "a.html") as page:
        assert page.evaluate("document.images[0].naturalWidth") == 320


def test_a_mask_replaces_the_search(tmp_path):
    y, x = np.indices((200, 260))
    cv2.imwrite(str(tmp_path / "m.png"), 255 * ((x >= 135) & (np.hypot(x - 130, y - 103) < 70)).astype(np.uint8))
    clip, flags = encode(tmp_path / "a.mp4", drawn_scene()), ("--out", tmp_path / "a.csv", "--mask", tmp_path / "m.png")
    cli("plume", clip, *flags)
    assert pd.read_csv(tmp_path / "a.csv").area_px.mean() == pytest.approx(np.pi * 225, rel=0.05)
    cv2.imwrite(str(tmp_path / "m.png"), np.full((50, 50), 255, np.uint8))
    assert "The mask is 50 by 50" in cli("plume", clip, *flags, status=2).stderr


def test_a_clip_that_is_cut_off_gives_its_frames_and_a_warning(tmp_path):
    write_clip(clip := tmp_path / "a.mkv", TuyereCamera(1, 160, 120), [Scene()] * 100, 10)
    clip.write_bytes(clip.read_bytes()[: clip.stat().st_size * 7 // 10])
    assert "truncated" in cli("plume", clip, "--out", tmp_path / "a.csv").stderr
    assert 50 < len(pd.read_csv(tmp_path / "a.csv")) < 80


def test_what_is_no_video_or_too_large_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no video"):
        VideoFile(shared("data/media-formats/exo_bear.flac"))
    with pytest.raises(InputError, match="past the limit"):
        VideoFile(encode(tmp_path / "a.mov", [np.zeros((3200, 4200), np.uint8)], codec="png", pixels="gray"))
