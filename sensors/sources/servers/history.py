"""Reading a server's history forward in bounded steps, each of which is complete for every tag."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, SecretStr

from estimators.arrays import Floats, Integers
from estimators.errors import InputError
from sensors.common.settings import DurationNs, Moment, Names, PositiveDurationNs
from sensors.signals.samples import EVERY_ROW, NO_SAMPLES, Samples, Trace, union_of_times
from sensors.signals.timebase import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS, local_text, to_ns
from sensors.sources.contract import Piece, ReadyPiece, Receipt, SourceContext, SourceSettings
from sensors.sources.exports.reading import Reading, TagCounts

KEY = "history"
# Servers take the start of their own epoch to mean "no start".
_LONG_AGO_NS = 2 * DAY_NS
# Values that arrive this late are still stored, even with no allowance.
_LEAST_OVERLAP_NS = MINUTE_NS


@dataclass(frozen=True)
class Page:
    """Nothing before `until_ns` is still to come."""

    samples: Samples
    until_ns: int


# From a time up to but not including another. The last page reaches that.
Pager = Callable[[int, int], Iterator[Page]]


def one_a_time(time_ns: Integers, values: Floats) -> Trace:
    """In rising time. Of values with one stamp, the last counts."""
    order = np.argsort(time_ns, kind="stable")
    order = order[np.diff(time_ns[order], append=np.iinfo(np.int64).max) > 0]
    return Trace(time_ns[order], values[order])


def tag_pager(tag: str, fetch: Callable[[int, int], tuple[Trace, bool]]) -> Pager:
    """For a server whose `fetch` gives the first values between two times, both included, and whether there are more.

    Each page is asked for by time, so no server has to keep a place for each of many tags.
    """

    def pages(from_ns: int, to_ns: int) -> Iterator[Page]:
        asked_ns = from_ns
        while from_ns < to_ns:
            trace, has_more = fetch(asked_ns, to_ns)
            last_ns = int(trace.time_ns[-1]) if len(trace) else from_ns - 1
            if has_more and last_ns < from_ns:
                raise InputError(f"{tag}: The server says that there are more values and gives none. Raise page.")
            until_ns = min(last_ns + 1, to_ns) if has_more else to_ns
            yield Page({tag: trace.between(from_ns, until_ns)}, until_ns)
            asked_ns, from_ns = last_ns, until_ns

    return pages


class ServerSettings(SourceSettings):
    # These settings decide what the data means.
    meaning: ClassVar[set[str]] = set()
    pieces_are: ClassVar[str] = "server"

    url: SecretStr
    tags: Names | None = None
    start: Moment | None = None
    page: int = Field(10_000, ge=2, le=150_000)
    timeout_ns: PositiveDurationNs = Field(30 * SECOND_NS, alias="timeout")
    settle_ns: DurationNs = Field(5 * SECOND_NS, alias="settle")
    catch_up_ns: PositiveDurationNs = Field(2 * MINUTE_NS, alias="catch_up")
    stale_after_ns: PositiveDurationNs | None = Field(15 * MINUTE_NS, alias="stale_after")

    @abstractmethod
    def connect(self, context: SourceContext, reading: Reading) -> AbstractContextManager[dict[str, Pager]]:
        """A pager for each tag, or one for several, under a name that changes with what it reads."""

    def wanted_tags(self, context: SourceContext) -> tuple[str, ...]:
        if tags := self.tags or context.tags:
            return tags
        raise InputError("tags: List the tags to read, here or in every monitor that reads this source.")

    def check(self, context: SourceContext) -> None:
        """Only a connection can tell."""

    def interpretation(self, context: SourceContext) -> dict[str, Any]:
        return self.model_dump(mode="json", include={"kind", *self.meaning}, exclude_defaults=True, by_alias=True)

    def piece_keys(self, context: SourceContext) -> set[str]:
        return {KEY}

    def _start_ns(self, context: SourceContext) -> int:
        if self.start:
            return to_ns(self.start, ZoneInfo(context.timezone))
        return _LONG_AGO_NS if context.needed_from_ns is None else context.needed_from_ns - HOUR_NS

    def probe(self, context: SourceContext) -> None:
        with self.connect(context, Reading(file=KEY)) as pagers:
            for name, pager in pagers.items():
                if not any(
                    len(trace)
                    for page in pager(self._start_ns(context), time.time_ns())
                    for trace in page.samples.values()
                ):
                    raise InputError(
                        f"{name} has no values since the start. Check its name, start, and that it is logged."
                    )

    def new_pieces(self, context: SourceContext, receipts: Mapping[str, Receipt], bookmark: Any) -> Iterator[Piece]:
        """The bookmark has the `start_ns`, the newest row, and the pagers that have been read up to it."""
        started_ns, start_ns = time.time_ns(), self._start_ns(context)
        to_ns = min(started_ns - self.settle_ns, context.needed_to_ns)
        mark = bookmark or {"start_ns": start_ns, "newest_ns": start_ns, "pagers": []}
        overlap_ns = max(self.late_allowance_ns, _LEAST_OVERLAP_NS)
        resumed_ns = max(start_ns, mark["newest_ns"] - overlap_ns)
        before = receipts.get(KEY, Receipt()).reading
        reading = before.model_copy(update={"warnings": []}, deep=True) if before else Reading(file=KEY)
        reading.format, reading.clock, reading.section = self.kind, "the server's stamps", f"sources.{context.name}"
        with self.connect(context, reading) as pagers:
            known = set(mark["pagers"]) if start_ns >= mark["start_ns"] else set()
            streams = [pager(resumed_ns if name in known else start_ns, to_ns) for name, pager in pagers.items()]
            for step in _whole_steps(streams, to_ns):
                _count(reading, step.samples, mark["newest_ns"] if before else start_ns - 1)
                # A new tag is read up to the others before it counts as known, since monitors take all to be that far.
                has_caught_up = step.until_ns > mark["newest_ns"]
                if has_caught_up:
                    mark = {
                        "start_ns": start_ns,
                        "newest_ns": max(mark["newest_ns"], reading.last_ns or 0),
                        "pagers": list(pagers),
                    }
                waiting, is_overdue = None, context.live and time.time_ns() - started_ns > self.catch_up_ns
                if (
                    is_overdue
                    and has_caught_up
                    and step.until_ns < to_ns
                    and mark["newest_ns"] > resumed_ns + overlap_ns
                ):
                    reached = local_text(step.until_ns, ZoneInfo(context.timezone))
                    waiting = f"{context.name} is catching up and has reached {reached}. The next run goes on."
                yield ReadyPiece(
                    KEY, step.samples, Receipt(reading=reading.model_copy(deep=True), waiting=waiting, bookmark=mark)
                )
                if waiting:
                    return


def _whole_steps(streams: list[Iterator[Page]], to_ns: int) -> Iterator[Page]:
    """Each stream is at most a page ahead of the one that lags."""
    ahead, done_ns = [Page({}, -1)] * len(streams), -1
    while done_ns < to_ns:
        # Streams that are nearly used up are read on too, so that steps stay about a page long.
        soon_ns = (done_ns + max(page.until_ns for page in ahead if page.until_ns < to_ns)) // 2
        for place, page in enumerate(ahead):
            if page.until_ns <= max(soon_ns, done_ns):
                new = next(streams[place], Page({}, to_ns))
                tags = dict.fromkeys([*page.samples, *new.samples])
                joined = {tag: Trace.join([each.samples.get(tag, NO_SAMPLES) for each in (page, new)]) for tag in tags}
                ahead[place] = Page(joined, new.until_ns)
        done_ns = min(page.until_ns for page in ahead)
        samples = {tag: trace.between(-1, done_ns) for page in ahead for tag, trace in page.samples.items()}
        ahead = [
            Page({tag: trace.between(done_ns, to_ns) for tag, trace in page.samples.items()}, page.until_ns)
            for page in ahead
        ]
        rows_ns = union_of_times(trace.time_ns for trace in samples.values())
        yield Page(samples | {EVERY_ROW: Trace(rows_ns, np.zeros(len(rows_ns)))}, done_ns)


def _count(reading: Reading, samples: Samples, after_ns: int) -> None:
    """What is read again at the joint with the last run is not counted twice."""
    for tag, trace in samples.items():
        new = trace.value[trace.time_ns > after_ns]
        if tag == EVERY_ROW and len(trace):
            first_ns, last_ns = int(trace.time_ns[0]), int(trace.time_ns[-1])
            reading.rows += len(new)
            reading.first_ns, reading.last_ns = (
                min(reading.first_ns or first_ns, first_ns),
                max(reading.last_ns or 0, last_ns),
            )
        elif tag != EVERY_ROW:
            counts, bad = reading.tags.setdefault(tag, TagCounts()), int(np.isnan(new).sum())
            counts.good += len(new) - bad
            counts.count_bad("bad or no number", bad)
