"""A first guess at the healthy period, from the data alone."""

import numpy as np

from monitoring.monitors.drift.healthy import FEWEST_HEALTHY_ROWS
from sensors.signals.samples import EVERY_ROW, Samples

USUAL_HEALTHY_ROWS = 400
# A step is this many times the wider of the ranges before and after it.
_STEP_RANGES = 2


def first_calm_period(samples: Samples) -> tuple[int, int]:
    """The first fifth of the rows, cut short before a plant-wide upset such as a stop."""
    time_ns = samples[EVERY_ROW].time_ns
    count = max(len(time_ns) // 5, min(USUAL_HEALTHY_ROWS, len(time_ns) // 2))
    far_out = np.zeros(count, int)
    for trace in samples.values():
        part = trace.between(time_ns[0], time_ns[count])
        if np.count_nonzero(~np.isnan(part.value)) > FEWEST_HEALTHY_ROWS:
            low, middle, high = np.nanquantile(part.value, [0.1, 0.5, 0.9])
            if high > low:
                far_out[time_ns.searchsorted(part.time_ns[np.abs(part.value - middle) > 4 * (high - low)])] += 1
    upsets = np.flatnonzero(far_out >= max(3, len(samples) // 4))
    edges = np.r_[-1, upsets, count]
    margin = count // 50
    longest = int(np.diff(edges).argmax())
    first = edges[longest] + 1 + (margin if longest else 0)
    stop = edges[longest + 1] - (margin if longest < len(upsets) else 0)
    if stop - first < max(count // 4, min(count, USUAL_HEALTHY_ROWS)):
        first, stop = 0, count
    return int(time_ns[first]), int(time_ns[stop])


def lasting_steps(samples: Samples) -> dict[str, int]:
    """The time at which each tag leaves its level for good, for those that do."""
    found = {}
    for tag, trace in samples.items():
        known = ~np.isnan(trace.value)
        values, count = trace.value[known], int(known.sum())
        if count < 2 * FEWEST_HEALTHY_ROWS:
            continue
        # The split that explains most of the variance.
        before = np.arange(1, count)
        split = int(np.argmax(np.cumsum(values - values.mean())[:-1] ** 2 / (before * (count - before)))) + 1
        first, second = (np.quantile(part, [0.1, 0.5, 0.9]) for part in (values[:split], values[split:]))
        widest = max(np.ptp(first), np.ptp(second))
        if min(split, count - split) >= count / 20 and 0 < _STEP_RANGES * widest < abs(second[1] - first[1]):
            found[tag] = int(trace.time_ns[known][split])
    return found
