"""Samples gathered into periods of fixed length, for monitors that judge a long stretch at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sensors.signals.samples import EVERY_ROW, NO_SAMPLES, Samples, Trace
from sensors.signals.timebase import EARLIEST_NS, LATEST_NS


@dataclass(frozen=True)
class Whole:
    """A period's samples from `start_ns` on, after each tag's last earlier one. The row at `closed_ns` ended it."""

    start_ns: int
    end_ns: int
    closed_ns: int
    samples: Samples


@dataclass(frozen=True)
class Gathering:
    """Periods follow each other from `origin_ns`. `samples` has those since the last whole period."""

    origin_ns: int
    length_ns: int
    samples: Samples
    from_ns: int = EARLIEST_NS

    def add(self, new: Samples) -> tuple[list[Whole], "Gathering"]:
        samples = {tag: Trace.join([self.samples.get(tag, NO_SAMPLES), trace]) for tag, trace in new.items()}
        periods = list(self._whole(samples))
        from_ns = periods[-1].end_ns if periods else self.from_ns
        return periods, Gathering(self.origin_ns, self.length_ns, _since(samples, from_ns, LATEST_NS), from_ns)

    def _whole(self, samples: Samples) -> Iterator[Whole]:
        """A period ends with its last row where the next is due after its end, and otherwise with a later row."""
        rows_ns = samples[EVERY_ROW].time_ns
        due_ns = rows_ns + np.minimum(np.diff(rows_ns, prepend=rows_ns[:1]), self.length_ns // 100)
        first = int(rows_ns.searchsorted(self.from_ns))
        while first < len(rows_ns):
            start_ns = int(rows_ns[first]) - (int(rows_ns[first]) - self.origin_ns) % self.length_ns
            end_ns = start_ns + self.length_ns
            beyond = int(rows_ns.searchsorted(end_ns))
            closing = np.flatnonzero(due_ns[first : beyond + 1] >= end_ns)
            if not len(closing):
                return
            closed_ns = int(rows_ns[first + closing[0]])
            yield Whole(start_ns, end_ns, closed_ns, _since(samples, start_ns, min(end_ns, closed_ns + 1)))
            first = beyond


def _since(samples: Samples, start_ns: int, end_ns: int) -> Samples:
    def kept(trace: Trace) -> Trace:
        first, stop = trace.time_ns.searchsorted((start_ns, end_ns))
        return Trace(trace.time_ns[max(first - 1, 0) : stop], trace.value[max(first - 1, 0) : stop])

    return {tag: kept(trace) for tag, trace in samples.items()}
