"""Whether the picture has stopped. A burnt-in clock may go on, and a codec stirs a still picture at each key frame."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from sensors.sources.recordings.video import Grey

# Mean changes in grey levels: a repeated frame, one that differs only by noise, and what wakes a frozen picture.
_REPEATED, _STILL, _WAKING = 0.002, 0.06, 0.35
# A frame that is repeated is frozen soon. With noise alone, the fire has to stand still for long.
_STILL_S, _NOISY_STILL_S = 0.6, 30
_CHANGES_TO_WAKE = 3


@dataclass
class Stillness:
    last: Grey | None = None
    changes_s: list[float] = field(default_factory=list)
    still_frames: int = 0
    frozen: bool = False

    def is_frozen(self, picture: Grey, usable: Grey, time_s: float) -> bool:
        change = np.inf if self.last is None else cv2.norm(picture, self.last, cv2.NORM_L1, usable) / usable.size
        self.last = picture
        if change > (_WAKING if self.frozen else _STILL):
            self.changes_s = [*self.changes_s[1 - _CHANGES_TO_WAKE :], time_s]
            has_woken = self.still_frames == 0 and change > 3 * _WAKING
            self.frozen &= not (has_woken or time_s - self.changes_s[0] < _STILL_S)
            self.still_frames = 0
        else:
            self.still_frames += 1
            needed_s = _STILL_S if change < _REPEATED else _NOISY_STILL_S
            self.frozen |= time_s - self.changes_s[-1] > needed_s and self.still_frames >= 2
        return self.frozen
