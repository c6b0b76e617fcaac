"""The samples of a source, kept as compressed blocks so that monitors and reports never read its files again."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, Row, bindparam, delete, func, insert, select, update

from estimators.arrays import Integers, Mask
from monitoring.store.schema import sample_blocks as blocks
from monitoring.store.schema import tags
from sensors.signals.samples import EVERY_ROW, NO_SAMPLES, Samples, Trace, fold_name, union_of_times
from sensors.signals.timebase import EARLIEST_NS, LATEST_NS

BLOCK_SAMPLES = 32_768
# A block smaller than this takes in the samples that follow it, so that frequent runs do not leave crumbs.
_SMALL_BLOCK = 2048
_CODEC = pa.Codec("zstd", 1)

_NEXT_BLOCK = (
    select(blocks)
    .where(blocks.c.tag == bindparam("tag"), blocks.c.last_ns >= bindparam("from_ns"))
    .order_by(blocks.c.last_ns)
    .limit(1)
)
_NEXT_ENDS = (
    select(blocks.c.tag, func.min(blocks.c.last_ns).label("last_ns"))
    .where(blocks.c.tag.in_(bindparam("tags")), blocks.c.last_ns >= bindparam("from_ns"))
    .group_by(blocks.c.tag)
    .subquery()
)
_NEXT_BLOCKS = select(blocks).join(
    _NEXT_ENDS, (blocks.c.tag == _NEXT_ENDS.c.tag) & (blocks.c.last_ns == _NEXT_ENDS.c.last_ns)
)
_BLOCK_BEFORE = (
    select(blocks)
    .where(blocks.c.tag == bindparam("tag"), blocks.c.last_ns < bindparam("before_ns"))
    .order_by(blocks.c.last_ns.desc())
    .limit(1)
)


def _pack(trace: Trace) -> bytes:
    """Steps in time, then values, both as little-endian 64 bits."""
    plain = np.diff(trace.time_ns, prepend=0).astype("<i8").tobytes() + trace.value.astype("<f8").tobytes()
    return _CODEC.compress(plain, asbytes=True)


def _unpack(block: Row) -> Trace:
    count = block._mapping["count"]
    plain = _CODEC.decompress(block.data, 16 * count, asbytes=True)
    return Trace(np.cumsum(np.frombuffer(plain, "<i8", count)), np.frombuffer(plain, "<f8", count, 8 * count))


def next_block(connection: Connection, tag_id: int, from_ns: int) -> Trace | None:
    """The first block that ends at or after `from_ns`."""
    block = connection.execute(_NEXT_BLOCK, {"tag": tag_id, "from_ns": from_ns}).first()
    return _unpack(block) if block else None


def next_blocks(connection: Connection, tag_ids: list[int], from_ns: int) -> dict[int, Trace]:
    """`next_block` in one query, for those of the tags that have one."""
    found = connection.execute(_NEXT_BLOCKS, {"tags": tag_ids, "from_ns": from_ns})
    return {block.tag: _unpack(block) for block in found}


def block_before(connection: Connection, tag_id: int, before_ns: int) -> Trace | None:
    """The last block that ends before `before_ns`."""
    block = connection.execute(_BLOCK_BEFORE, {"tag": tag_id, "before_ns": before_ns}).first()
    return _unpack(block) if block else None


def all_blocks(
    connection: Connection, tag_id: int, from_ns: int = EARLIEST_NS, to_ns: int = LATEST_NS
) -> Iterator[Trace]:
    """The blocks that cover a span, whole."""
    while from_ns <= to_ns and (block := next_block(connection, tag_id, from_ns)):
        yield block
        from_ns = int(block.time_ns[-1]) + 1


def source_tags(connection: Connection, source: str) -> dict[str, Row]:
    """By name, each tag's `id` and `unit`."""
    return {
        row.name: row for row in connection.execute(select(tags).where(tags.c.source == source).order_by(tags.c.id))
    }


def source_extent(connection: Connection, source: str) -> tuple[int, int] | None:
    """The times of the source's first and last row."""
    tag_id = connection.scalar(select(tags.c.id).where(tags.c.source == source, tags.c.name == EVERY_ROW))
    own = blocks.c.tag == tag_id
    first_ns = connection.scalar(select(blocks.c.first_ns).where(own).order_by(blocks.c.last_ns).limit(1))
    return None if first_ns is None else (first_ns, connection.scalar(select(func.max(blocks.c.last_ns)).where(own)))


@dataclass
class Changes:
    """The times at which samples were new or different, and how many good values were replaced."""

    times_ns: list[Integers] = field(default_factory=list)
    revised_values: int = 0

    def rows_before(self, before_ns: int) -> tuple[int, int]:
        """How many rows changed in all, and how many of them before a time."""
        time_ns = union_of_times(self.times_ns)
        return len(time_ns), int(time_ns.searchsorted(before_ns))


class HistoryWriter:
    """Merges samples into a source's history. A later value replaces an earlier one, but a bad one never a good one."""

    def __init__(self, connection: Connection, source: str) -> None:
        self._connection, self._source = connection, source
        self._ids = {name: row.id for name, row in source_tags(connection, source).items()}
        self._by_folded = {fold_name(name): name for name in self._ids}

    def _tag_id(self, name: str, beside: Container[str]) -> int:
        if name not in self._ids:
            # A file that was saved again in other letters holds the same tags, unless it has both spellings.
            alike = self._by_folded.get(fold_name(name))
            if alike is not None and alike not in beside:
                return self._ids[alike]
            added = insert(tags).values(source=self._source, name=name, unit="").returning(tags.c.id)
            self._ids[name] = self._connection.execute(added).scalar_one()
        return self._ids[name]

    def declare(self, units: dict[str, str]) -> None:
        """Record tags with their units, also those that have no sample yet."""
        for name, unit in units.items():
            tag_id = self._tag_id(name, units)
            if unit:
                self._connection.execute(update(tags).where(tags.c.id == tag_id).values(unit=unit))

    def merge(self, samples: Samples) -> Changes:
        changes = Changes()
        for name, trace in samples.items():
            tag_id = self._tag_id(name, samples)
            while len(trace):
                trace = self._merge_start(tag_id, trace, changes)
        return changes

    def _merge_start(self, tag_id: int, trace: Trace, changes: Changes) -> Trace:
        """Store the samples up to the end of the next stored block, and give back the rest."""
        first_ns = int(trace.time_ns[0])
        stored = next_block(self._connection, tag_id, first_ns)
        taken = len(trace) if stored is None else int(trace.time_ns.searchsorted(stored.time_ns[-1], "right"))
        new, rest = Trace(trace.time_ns[:taken], trace.value[:taken]), Trace(trace.time_ns[taken:], trace.value[taken:])
        if stored is None or new.time_ns[-1] < stored.time_ns[0]:
            changes.times_ns.append(new.time_ns)
            before = block_before(self._connection, tag_id, first_ns) if len(new) < BLOCK_SAMPLES else None
            small = before if before and len(before) < _SMALL_BLOCK else NO_SAMPLES
            self._replace(tag_id, small, Trace.join([small, new]))
            return rest
        place = stored.time_ns.searchsorted(new.time_ns)
        is_stored: Mask = stored.time_ns[place] == new.time_ns
        differs = is_stored & ~np.isnan(new.value) & (stored.value[place] != new.value)
        if differs.any() or not is_stored.all():
            changes.times_ns.append(new.time_ns[differs | ~is_stored])
            changes.revised_values += int(np.count_nonzero(differs & ~np.isnan(stored.value[place])))
            value = stored.value.copy()
            value[place[differs]] = new.value[differs]
            at = place[~is_stored]
            merged = Trace(
                np.insert(stored.time_ns, at, new.time_ns[~is_stored]), np.insert(value, at, new.value[~is_stored])
            )
            self._replace(tag_id, stored, merged)
        return rest

    def erase(self, name: str, first_ns: int, last_ns: int) -> None:
        tag_id = self._tag_id(name, {})
        from_ns = first_ns
        while (block := next_block(self._connection, tag_id, from_ns)) and block.time_ns[0] <= last_ns:
            kept = (block.time_ns < first_ns) | (block.time_ns > last_ns)
            self._replace(tag_id, block, Trace(block.time_ns[kept], block.value[kept]))
            from_ns = int(block.time_ns[-1]) + 1

    def forget_empty_tags(self) -> None:
        has_samples = select(blocks.c.tag).where(blocks.c.tag == tags.c.id).exists()
        self._connection.execute(delete(tags).where(tags.c.source == self._source, ~has_samples))

    def _replace(self, tag_id: int, old: Trace, new: Trace) -> None:
        if len(old):
            self._connection.execute(
                delete(blocks).where(blocks.c.tag == tag_id, blocks.c.last_ns == int(old.time_ns[-1]))
            )
        for start in range(0, len(new), BLOCK_SAMPLES):
            part = Trace(new.time_ns[start : start + BLOCK_SAMPLES], new.value[start : start + BLOCK_SAMPLES])
            span = {"first_ns": int(part.time_ns[0]), "last_ns": int(part.time_ns[-1])}
            self._connection.execute(insert(blocks), {"tag": tag_id, "count": len(part), "data": _pack(part), **span})
