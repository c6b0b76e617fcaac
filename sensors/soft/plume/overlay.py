"""Frames with the plume's outline drawn on them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import BinaryIO

import cv2
import numpy as np

from estimators.arrays import Floats
from sensors.soft.plume.measures import SEEN_NAMES, Measures
from sensors.sources.recordings.video import Frame

_WIDEST_PX, _NARROWEST_PX = 960, 320
_PLUME_BGR, _REGION_BGR = (0, 60, 255), (255, 170, 40)
_TICK = Fraction(1, 90_000)


def draw_outlines(frame: Frame, outlines: tuple[list[Floats], list[Floats]], found: Measures) -> np.ndarray:
    """Upright, in blue, green and red."""
    height, width = frame.luma.shape
    scale = float(np.clip(max(width, height), _NARROWEST_PX, _WIDEST_PX)) / max(width, height)
    size = np.array([max(2 * round(side * scale / 2), 2) for side in (width, height)])
    picture = np.ascontiguousarray(frame.decoded.to_ndarray(width=int(size[0]), height=int(size[1]), format="bgr24"))
    for lines, colour in [(outlines[1], _REGION_BGR), (outlines[0], _PLUME_BGR)]:
        points = [np.rint(8 * ((line + 0.5) * size / (width, height) - 0.5)).astype(np.int32) for line in lines]
        cv2.polylines(picture, points, True, colour, 1 + int(size.max()) // 600, cv2.LINE_AA, 3)
    picture = np.ascontiguousarray(np.rot90(picture, frame.quarter_turns))
    text = SEEN_NAMES[found.seen] + (f"  {found.area_px:,.0f} px" if found.area_px >= 0 else "")
    for colour, weight in [((0, 0, 0), 3), ((255, 255, 255), 1)]:
        cv2.putText(
            picture,
            text,
            (6, len(picture) - 8),
            cv2.FONT_HERSHEY_SIMPLEX,
            size.max() / 900,
            colour,
            weight,
            cv2.LINE_AA,
        )
    return picture


def as_jpeg(picture: np.ndarray) -> bytes:
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()


@contextmanager
def overlay_video(file: BinaryIO, step_s: float) -> Iterator[Callable[[np.ndarray, float], None]]:
    """H.264 in MP4, with each picture at its own time."""
    import av

    with av.open(file, "w", "mp4") as container:
        stream = container.add_stream("libx264", Fraction(1 / step_s).limit_denominator(1001), {"preset": "veryfast"})
        stream.codec_context.time_base = stream.time_base = _TICK

        def write(picture: np.ndarray, time_s: float) -> None:
            if not stream.codec_context.is_open:
                stream.height, stream.width = picture.shape[:2]
            frame = av.VideoFrame.from_ndarray(picture, "bgr24")
            frame.pts, frame.time_base = round(time_s / _TICK), _TICK
            container.mux(stream.encode(frame))

        yield write
        container.mux(stream.encode(None))
