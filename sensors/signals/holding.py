"""A tag's value at the times of another clock, such as the seconds of a recording, using only the past."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers
from sensors.signals.samples import EVERY_ROW, NO_SAMPLES, Samples
from sensors.signals.timebase import EARLIEST_NS


@dataclass(frozen=True)
class Held:
    """A tag's last value, and when its source last wrote anything. A tag that is logged on change may rest for long."""

    value: float = float("nan")
    source_ns: int = EARLIEST_NS

    def at(self, samples: Samples, tag: str, time_ns: Integers, longest_silence_ns: int) -> tuple[Floats, "Held"]:
        """NaN where the value is bad, or the source has been silent for too long."""
        trace = samples.get(tag, NO_SAMPLES)
        values = np.r_[self.value, trace.value]
        rows_ns = np.r_[self.source_ns, np.union1d(trace.time_ns[:1], samples[EVERY_ROW].time_ns)]
        is_fresh = rows_ns[rows_ns.searchsorted(time_ns, "right") - 1] >= time_ns - longest_silence_ns
        held = np.where(is_fresh, values[trace.time_ns.searchsorted(time_ns, "right")], np.nan)
        return held, Held(float(values[-1]), int(rows_ns[-1]))
