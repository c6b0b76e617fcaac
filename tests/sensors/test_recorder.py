import threading
from contextlib import contextmanager

import av
import numpy as np
import pytest

from monitoring.store.database import open_store
from pipelines.demo.tuyere import Scene, TuyereCamera
from pipelines.plant.load import load_plant
from pipelines.serving import background
from sensors.sources.recordings.audio import AudioFile
from tests.support.commands import cli, results, run_steps
from tests.support.servers import Camera, wait_until

pytestmark = pytest.mark.server


@pytest.fixture
def camera(tmp_path):
    """With a key frame every second, as cameras have."""
    source = TuyereCamera(1, 160, 120)
    with av.open(str(tmp_path / "clip.mp4"), "w") as container:
        stream = container.add_stream(
            "libx264", 10, {"g": "10", "bf": "0", "preset": "veryfast"}, width=160, height=120
        )
        stream.codec_context.thread_count = 1
        for index in range(900):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(source.render(Scene(), index / 10, 0.1)[0], "gray")))
        container.mux(stream.encode(None))
    (server := Camera(tmp_path / "clip.mp4")).start()
    yield server
    server.stop()


@contextmanager
def recording(folder, camera):
    (path := folder / "plant.toml").write_text(f"""
        [sources.T1]
        kind = "video"
        url = "{camera.url}/camera"
        path = "video"
        segment = "1s"
        [sources.mic]
        kind = "audio"
        url = "{camera.url}/sound"
        path = "sound"
        segment = "1s"
        disk_budget_mb = 0.04
        [monitors.unit]
        kind = "tuyeres"
        sources = "T1"
    """)
    plant, stop = load_plant(path), threading.Event()
    with open_store(plant.store_address) as store, background.repeating(background.recorders(store, plant, stop), stop):
        yield path


def test_a_camera_that_is_stopped_is_picked_up_again_and_the_gap_is_invalid(tmp_path, camera, caplog):
    def segments():
        return len(list(tmp_path.glob("video/*.mkv")))

    (tmp_path / "sound").mkdir()
    (tmp_path / "sound/notes.txt").write_bytes(b"x" * 100_000)
    with recording(tmp_path, camera) as plant:
        wait_until(lambda: segments() >= 5)
        assert run_steps(plant).exit_status == 0
        assert cli("check", plant).stdout.count("ok") == 3
        camera.stop()
        wait_until(lambda: caplog.text.count("[sources.T1] The stream cannot be recorded"))
        run_steps(plant)
        assert "cannot be recorded" in run_steps(plant).sources["T1"].errors[0]
        before = segments()
        camera.start()
        wait_until(lambda: segments() >= before + 6)
    assert run_steps(plant).exit_status == 0
    series = results("export", plant)[0]
    states = series["T1.state"]
    assert [state for state in states[states != states.shift()] if state != "searching"] == [
        "normal",
        "no_picture",
        "normal",
    ]
    assert series["T1.share"][states == "no_picture"].isna().all()
    assert series.equals(results("replay", plant)[0])
    sounds = sorted(tmp_path.glob("sound/*.nut"))
    assert sum(path.stat().st_size for path in sounds) <= 40_000 < 8000 * len(series)
    assert np.concatenate(list(AudioFile(sounds[0]).blocks())).std() == pytest.approx(0.2 / 2**0.5, rel=0.05)
    assert (tmp_path / "sound/notes.txt").exists()
    assert "s3cret" not in caplog.text
