"""Fewer points for a trend, with every peak and gap kept."""

from collections.abc import Iterable

import numpy as np

from estimators.arrays import Floats, Integers
from sensors.signals.samples import Trace


def bucket_edges(first_ns: int, last_ns: int, buckets: int, close_ups: Iterable[tuple[int, int]]) -> Integers:
    """Even buckets over the whole time, and finer ones over each close-up."""
    spans = [(first_ns, last_ns, buckets), *((start_ns, end_ns, 150) for start_ns, end_ns in close_ups)]
    return np.unique(
        np.concatenate([start + np.linspace(0, end - start, count).astype(np.int64) for start, end, count in spans])
    )


def extreme_rows(trace: Trace, bucket: Integers) -> Integers:
    """Each bucket's lowest and highest sample, or one NaN where it has no good sample."""
    starts = np.flatnonzero(np.diff(bucket, prepend=-1))
    sizes, place = np.diff(starts, append=len(bucket)), np.arange(len(bucket))
    kept = []
    for reduce in (np.fmin, np.fmax):
        extreme = np.repeat(reduce.reduceat(trace.value, starts), sizes)
        found = np.minimum.reduceat(np.where(trace.value == extreme, place, len(place)), starts)
        kept.append(np.where(found < len(place), found, starts))
    return np.union1d(*kept)


def _extremes(trace: Trace, edges_ns: Integers) -> Trace:
    rows = extreme_rows(trace, edges_ns.searchsorted(trace.time_ns, "right"))
    return Trace(trace.time_ns[rows], trace.value[rows])


def thin(blocks: Iterable[Trace], edges_ns: Integers) -> Trace:
    """At most two samples a bucket, and a NaN in each gap that is wide enough to see."""
    parts: list[Trace] = []
    gaps_ns = []
    last_ns = None
    for block in blocks:
        time_ns = block.time_ns if last_ns is None else np.r_[last_ns, block.time_ns]
        steps_ns = np.diff(time_ns)
        if len(steps_ns) > 3:
            # A tag that is logged on change has long steps without being absent.
            usual_ns = max(np.median(steps_ns) * 5, np.quantile(steps_ns, 0.9) * 4)
            skips_a_bucket = np.diff(edges_ns.searchsorted(time_ns, "right")) > 1
            gaps_ns.append(time_ns[:-1][(steps_ns > usual_ns) & skips_a_bucket] + 1)
        parts.append(_extremes(block, edges_ns))
        last_ns = block.time_ns[-1]
        if len(parts) > 50:
            parts = [_extremes(Trace.join(parts), edges_ns)]
    if not parts:
        return Trace.join(parts)
    points = _extremes(Trace.join(parts), edges_ns)
    breaks_ns = np.concatenate([*gaps_ns, points.time_ns[:0]])
    at = points.time_ns.searchsorted(breaks_ns)
    return Trace(np.insert(points.time_ns, at, breaks_ns), np.insert(points.value, at, np.nan))


def as_json_numbers(values: Floats) -> list[float | None]:
    """Seven digits, which is more than a picture shows, and null for what is not finite."""
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values.tolist()]
