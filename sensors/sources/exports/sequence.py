"""One clock's rows across the chunks of a file, put into UTC and into order."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Floats, Integers
from sensors.sources.exports.clock.daylight import Instants, resolve_repeated_hour
from sensors.sources.exports.rows import Rows

# Rows are held back for the next chunk only up to this many, so that a file with one stamp stays linear in time.
_MOST_HELD = 1_000_000


class RowSequence:
    """Holds back the end of each chunk, so that no chunk ends among equal stamps or inside the repeated hour."""

    def __init__(self, previous_ns: int | None) -> None:
        self._previous_ns = previous_ns
        self._held: Rows | None = None
        self._held_late_ns = np.empty(0, np.int64)
        self._newest_first: bool | None = None
        self.guessed_the_hour = False

    def push(self, instants: Instants, values: dict[str, Floats]) -> Iterator[Rows | None]:
        rows, late_ns = Rows(instants.early_ns, values), instants.late_ns
        if self._held and len(self._held_late_ns) == 1 and self._is_cut_before(rows, late_ns):
            # The usual case, which spares a copy of the whole chunk.
            yield self.flush()
        if self._held:
            rows, late_ns = Rows.join([self._held, rows]), np.concatenate([self._held_late_ns, late_ns])
        steps_ns = np.diff(rows.time_ns)
        if self._newest_first is None and steps_ns.any():
            self._newest_first = bool(np.count_nonzero(steps_ns < 0) > np.count_nonzero(steps_ns > 0))
        plain = rows.time_ns == late_ns
        # A cut needs a plain stamp on both sides, since the rows around the repeated hour tell its passes apart.
        cuts = np.flatnonzero(plain[1:] & plain[:-1] & (steps_ns != 0))
        cut = int(cuts[-1]) + 1 if len(cuts) else 0
        if len(late_ns) - cut > _MOST_HELD:
            cut = len(late_ns)
        held = np.arange(cut, len(late_ns))
        self._held, self._held_late_ns = rows.take(held), late_ns[held]
        yield self._settle(rows.take(slice(cut)), late_ns[:cut])

    def _is_cut_before(self, rows: Rows, late_ns: Integers) -> bool:
        held_ns = self._held_late_ns[0]
        return self._held is not None and bool(self._held.time_ns[0] == held_ns != rows.time_ns[0] == late_ns[0])

    def flush(self) -> Rows | None:
        held, self._held = self._held, None
        return self._settle(held, self._held_late_ns) if held else None

    def _settle(self, rows: Rows, late_ns: Integers) -> Rows | None:
        if not len(late_ns):
            return None
        if self._newest_first:
            rows, late_ns = rows.take(slice(None, None, -1)), late_ns[::-1]
        if not np.array_equal(rows.time_ns, late_ns):
            rows.time_ns, guessed = resolve_repeated_hour(Instants(rows.time_ns, late_ns), self._previous_ns)
            self.guessed_the_hour |= guessed
        return rows.in_order()
