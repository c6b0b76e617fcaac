"""An export as chunks of samples for monitors: one value a tag and time, in bounded memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sensors.signals.samples import EVERY_ROW, Samples, Trace, union_of_times
from sensors.sources.exports.export import naming_the_file
from sensors.sources.exports.options import ReadOptions
from sensors.sources.exports.reading import Reading
from sensors.sources.exports.repeats import Repeats
from sensors.sources.exports.rows import Rows, join_by_clock
from sensors.sources.exports.scan import Scan


def stream_samples(
    path: Path, options: ReadOptions, reading: Reading, *, growing: bool = False, previous_ns: int | None = None
) -> Iterator[Samples]:
    """Of a `growing` file, a last line without its line end and a last stamp without all its rows wait for later."""
    with naming_the_file(reading):
        scan = Scan(path, options, reading, growing=growing, previous_ns=previous_ns)
        repeats = Repeats(options, reading)
        pending: list[Rows] = []
        for chunk in scan.chunks():
            # The final chunk holds only each clock's last stamp, which is judged beside the rows before it.
            if scan.at_end:
                pending = join_by_clock(pending + chunk)
                continue
            if pending:
                yield _to_samples(pending, scan, repeats)
            pending = join_by_clock(chunk)
        if growing and pending:
            for rows in pending:
                repeats.note_period(rows)
            # Spread rows get their times from their number, so the newest stamp always waits for the next.
            pending = _without_open_stamp(pending, reading, always=options.same_time == "spread")
        yield _to_samples(pending, scan, repeats)
        repeats.report()


def _to_samples(groups: list[Rows], scan: Scan, repeats: Repeats) -> Samples:
    traces: dict[str, Trace] = {}
    groups = [repeats.resolve(rows) for rows in groups]
    for rows in groups:
        traces |= {tag: trace for tag, trace in rows.to_samples().items() if not scan.is_text(tag)}
    if groups:
        time_ns = union_of_times(rows.time_ns for rows in groups)
        traces[EVERY_ROW] = Trace(time_ns, np.zeros(len(time_ns)))
        # Spreading can carry rows past the last stamp that was written.
        scan.reading.last_ns = max(scan.reading.last_ns or int(time_ns[-1]), int(time_ns[-1]))
    return traces


def _without_open_stamp(groups: list[Rows], reading: Reading, *, always: bool) -> list[Rows]:
    last_ns = max(int(rows.time_ns[-1]) for rows in groups)
    if not always and not any(_lacks_rows(rows, last_ns, is_long=reading.layout == "long") for rows in groups):
        return groups
    kept = [rows.take(slice(int(rows.time_ns.searchsorted(last_ns)))) for rows in groups]
    reading.rows_waiting += sum(len(rows.time_ns) for rows in groups) - sum(len(rows.time_ns) for rows in kept)
    return [rows for rows in kept if len(rows.time_ns)]


def _lacks_rows(rows: Rows, last_ns: int, *, is_long: bool) -> bool:
    """Whether the newest stamp has fewer rows than the ones before it, or is where this tag's next row is due."""
    recent_ns, counts = (part[-3:] for part in np.unique(rows.time_ns[-10_000:], return_counts=True))
    if recent_ns[-1] == last_ns:
        return len(counts) > 1 and bool(counts[-1] < counts[:-1].min())
    steps_ns = np.diff(recent_ns, append=last_ns)
    return is_long and len(steps_ns) > 1 and bool(0.75 * steps_ns[-2] <= steps_ns[-1] <= 1.5 * steps_ns[-2])
