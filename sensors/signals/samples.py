"""Tag values as they were logged: each tag on its own clock, nothing resampled."""

import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers
from estimators.errors import InputError, nearest_hint


@dataclass(frozen=True)
class Trace:
    """One tag's samples in strictly rising time. NaN is a sample that was logged as bad."""

    time_ns: Integers
    value: Floats

    def __len__(self) -> int:
        return len(self.time_ns)

    def between(self, start_ns: int, end_ns: int) -> "Trace":
        """The samples from `start_ns` up to but not including `end_ns`."""
        first, stop = self.time_ns.searchsorted((start_ns, end_ns))
        return Trace(self.time_ns[first:stop], self.value[first:stop])

    @staticmethod
    def join(parts: Sequence["Trace"]) -> "Trace":
        """Consecutive stretches as one trace."""
        if len(parts) < 2:
            return parts[0] if parts else NO_SAMPLES
        return Trace(np.concatenate([part.time_ns for part in parts]), np.concatenate([part.value for part in parts]))


NO_SAMPLES = Trace(np.empty(0, np.int64), np.empty(0))
Samples = dict[str, Trace]
# The name of a trace of zeros with every time at which the source wrote a row, be it blank. No tag has this name.
EVERY_ROW = ""


def union_of_times(clocks: Iterable[Integers]) -> Integers:
    """Every instant that is on any of the rising clocks."""
    distinct: list[Integers] = []
    for clock in clocks:
        if len(clock) and not (distinct and np.array_equal(clock, distinct[-1])):
            distinct.append(clock)
    if len(distinct) < 2:
        return distinct[0] if distinct else NO_SAMPLES.time_ns
    merged = np.sort(np.concatenate(distinct), kind="stable")
    return merged[np.r_[True, merged[1:] != merged[:-1]]]


def fold_name(name: str) -> str:
    """A name without the differences that saving a file again brings: letter case, spacing, composed accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_tag(name: str, known: Collection[str]) -> str:
    """The known tag that a user's spelling means."""
    if name in known:
        return name
    alike = [tag for tag in known if fold_name(tag) == fold_name(name)]
    if len(alike) == 1:
        return alike[0]
    raise InputError(f'There is no tag "{name}". {nearest_hint(name, known)}')
