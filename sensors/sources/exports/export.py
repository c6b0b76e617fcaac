"""A whole export in memory, as it was written: nothing resampled and no row merged that differs from another."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.arrays import Floats, Integers
from estimators.errors import InputError
from sensors.signals.samples import union_of_times
from sensors.signals.timebase import iso_utc
from sensors.sources.exports.options import ReadOptions
from sensors.sources.exports.problems import ExportProblem
from sensors.sources.exports.reading import Reading
from sensors.sources.exports.repeats import Repeats
from sensors.sources.exports.rows import Rows, join_by_clock
from sensors.sources.exports.scan import Scan
from sensors.sources.exports.values.numbers import BAD

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class Export:
    reading: Reading
    groups: list[Rows]

    def slices(self, most_cells: int | None = None) -> Iterator[tuple[Integers, dict[str, Floats]]]:
        """The table in consecutive pieces, with NaN where a value is blank or bad."""
        clock_ns = self._clock_ns()
        step = len(clock_ns) if most_cells is None else max(1, most_cells // len(self.reading.tags))
        places = [self._places(rows, clock_ns) for rows in self.groups]
        for start in range(0, len(clock_ns), step):
            time_ns, columns = clock_ns[start : start + step], {}
            for rows, place in zip(self.groups, places, strict=True):
                taken = (
                    slice(start, start + step) if place is None else slice(*place.searchsorted([start, start + step]))
                )
                for tag, values in rows.values.items():
                    if tag not in self.reading.tags:
                        continue
                    column = values[taken]
                    if self.reading.tags[tag].bad:
                        column = np.where(column == BAD, np.nan, column)
                    if place is not None:
                        own, column = column, np.full(len(time_ns), np.nan)
                        column[place[taken] - start] = own
                    columns[tag] = column
            yield time_ns, {tag: columns[tag] for tag in self.reading.tags}

    def to_pandas(self) -> "pd.DataFrame":
        """A column a tag, indexed by UTC time."""
        import pandas as pd

        time_ns, columns = next(self.slices())
        return pd.DataFrame(columns, index=pd.DatetimeIndex(time_ns.view("M8[ns]"), tz="UTC", name="time"), copy=False)

    def summary(self) -> dict[str, Any]:
        """The reading as JSON, with each tag's range."""
        summary = self.reading.model_dump(mode="json", exclude={"first_ns", "last_ns", "rows_waiting"})
        summary["first"] = iso_utc(min(rows.time_ns[0] for rows in self.groups))
        summary["last"] = iso_utc(max(rows.time_ns[-1] for rows in self.groups))
        for rows in self.groups:
            for tag in rows.values.keys() & summary["tags"].keys():
                good = rows.values[tag][np.isfinite(rows.values[tag])]
                ends = (float(good.min()), float(good.max())) if len(good) else (None, None)
                summary["tags"][tag] |= {"lowest": ends[0], "highest": ends[1]}
        return summary

    def _clock_ns(self) -> Integers:
        """Every time, as often as the group that has it most often."""
        if len(self.groups) == 1:
            return self.groups[0].time_ns
        distinct_ns = union_of_times(rows.time_ns[rows.starts()] for rows in self.groups)
        copies = np.ones(len(distinct_ns), np.int64)
        for rows in filter(Rows.has_repeats, self.groups):
            times_ns, counts = np.unique(rows.time_ns, return_counts=True)
            np.maximum.at(copies, distinct_ns.searchsorted(times_ns), counts)
        return np.repeat(distinct_ns, copies)

    @staticmethod
    def _places(rows: Rows, clock_ns: Integers) -> Integers | None:
        if len(rows.time_ns) == len(clock_ns):
            return None
        rank = np.arange(len(rows.time_ns)) - rows.time_ns.searchsorted(rows.time_ns)
        return clock_ns.searchsorted(rows.time_ns) + rank


@contextmanager
def naming_the_file(reading: Reading) -> Iterator[None]:
    try:
        yield
    except ExportProblem as problem:
        raise problem.located(reading.file, reading.section) from None
    except FileNotFoundError:
        raise InputError(f"{reading.file}: There is no such file. Check the path.") from None
    except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{reading.file}: {error.strerror}. Give a file that can be read.") from None


def read_export(path: str | Path, options: ReadOptions | None = None) -> Export:
    """Read a historian export of any supported kind. Raises InputError where the file cannot be read safely."""
    options = options or ReadOptions()
    reading = Reading(file=str(path))
    with naming_the_file(reading):
        groups = join_by_clock(chain.from_iterable(Scan(Path(path), options, reading).chunks()))
    repeats = Repeats(options, reading)
    groups = [repeats.resolve(rows, keep_by_default=True) for rows in groups]
    repeats.report()
    return Export(reading, groups)
