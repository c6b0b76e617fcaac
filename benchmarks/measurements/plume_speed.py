"""The plume sensor's cost beside decoding alone, the cameras that two cores carry, and memory against length."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import av

from benchmarks.common import best_seconds, seconds_and_megabytes
from pipelines.demo.tuyere import Scene, TuyereCamera, write_clip
from sensors.soft.plume.source import VideoSettings

RATE_HZ = 25


def decode(path: Path) -> None:
    with av.open(str(path)) as container:
        container.streams.video[0].codec_context.thread_count = 1
        for _ in container.decode(video=0):
            pass


def sense(path: Path) -> None:
    list(VideoSettings(kind="video", path=path.name).take(path, 0, None).rows())


def repeated(clip: Path, times: int) -> Path:
    with av.open(str(longer := clip.with_name(f"{times}-{clip.name}")), "w") as target, av.open(str(clip)) as source:
        stream, length = target.add_stream_from_template(source.streams.video[0]), source.streams.video[0].duration
        for turn in range(times):
            source.seek(0)
            for packet in filter(lambda packet: packet.size, source.demux(video=0)):
                packet.pts, packet.dts, packet.stream = packet.pts + turn * length, packet.dts + turn * length, stream
                target.mux(packet)
    return longer


def compare(folder: Path, size: tuple[int, int], quality: int) -> Path:
    write_clip(
        short := folder / f"{size[0]}-{quality}.mp4", TuyereCamera(1, *size), [Scene()] * 10 * RATE_HZ, RATE_HZ, quality
    )
    clip = repeated(short, 6)
    peer, ours = best_seconds(lambda: decode(clip), lambda: sense(clip), repeats=3)
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(sense, [short] * 2))
        started = time.perf_counter()
        list(pool.map(sense, [clip] * 2))
        cameras = 2 * 60 / (time.perf_counter() - started)
    print(
        f"{size[0]} by {size[1]} at {clip.stat().st_size * 8 / 60e6:.2f} Mbit/s: {ours / peer:.2f} times decoding "
        f"({ours / 60 / RATE_HZ * 1e3:.2f} ms a frame). Two cores carry {cameras:.0f} cameras."
    )
    return short


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        clips = [compare(folder, size, quality) for size in [(640, 480), (1920, 1080)] for quality in (23, 16)]
        for minutes in (1, 20):
            flags = "--out", folder / "out.csv", "--report", folder / "out.html"
            megabytes = seconds_and_megabytes(
                "from pipelines.cli import main; main()", "plume", repeated(clips[0], 6 * minutes), *flags
            )[1]
            print(f"plume with a report, {minutes} min: {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
