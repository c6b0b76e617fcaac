"""A mask that a user has drawn: white where the plume may be."""

import hashlib
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from estimators.arrays import Floats
from estimators.errors import InputError
from sensors.sources.named_files import beside_the_plant_file
from sensors.sources.recordings.video import Frame, Grey, VideoFile


def read_mask(path: Path) -> Grey:
    import cv2

    try:
        frame = next(VideoFile(path).frames())
    except InputError as error:
        raise InputError(f"The mask must be a PNG or JPEG picture. {error}") from None
    mask = np.where(frame.luma > 127, 255, 0).astype(np.uint8)
    if cv2.countNonZero(cv2.erode(mask, np.ones((5, 5), np.uint8))) < 100:
        raise InputError(
            f"{path}: The mask has hardly any white. Paint white where the plume may be, and the rest black."
        )
    return mask


def placed_mask(mask: Grey, frame: Frame) -> tuple[Floats, Grey]:
    """The centre and radius of a circle round the mask, and the mask as the frame is stored."""
    import cv2

    stored = np.ascontiguousarray(np.rot90(mask, -frame.quarter_turns))
    if stored.shape != frame.luma.shape:
        height, width = np.rot90(frame.luma, frame.quarter_turns).shape
        raise InputError(
            f"The mask is {mask.shape[1]} by {mask.shape[0]} and the video {width} by {height}. "
            "Draw it on a frame of this video."
        )
    centre, radius_px = cv2.minEnclosingCircle(cv2.findNonZero(stored))
    return np.array([*centre, radius_px]), stored


def _named_mask(path: object, info: ValidationInfo) -> Grey:
    return read_mask(beside_the_plant_file(path, info, "tuyere-1-mask.png"))


# The setting stands for the picture's content, so an edited mask is a changed setting.
MaskFile = Annotated[
    Any,
    PlainValidator(_named_mask),
    PlainSerializer(lambda mask: None if mask is None else hashlib.sha256(mask.tobytes()).hexdigest()),
]
