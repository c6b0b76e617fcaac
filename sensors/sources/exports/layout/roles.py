"""The role of each column, and with it whether the table is wide, long or in pairs."""

from dataclasses import dataclass, field
from itertools import pairwise

from sensors.signals.samples import fold_name
from sensors.sources.exports.cells import TIMES, Cell
from sensors.sources.exports.layout import words
from sensors.sources.exports.layout.extent import Column
from sensors.sources.exports.layout.time_columns import TimeColumns, find_column, find_time_columns
from sensors.sources.exports.options import ReadOptions
from sensors.sources.exports.problems import ExportProblem
from sensors.sources.exports.reading import Reading
from sensors.sources.exports.values.quality import looks_like_quality
from sensors.sources.exports.values.spelling import STATES, is_failure


@dataclass
class Block:
    """Value columns that share a clock. In a long table `key` names each row's tag."""

    clock: TimeColumns | None
    values: list[Column]
    quality: dict[int, list[Column]] = field(default_factory=dict)
    key: Column | None = None
    unit: Column | None = None
    second_clock: TimeColumns | None = None


def assign_roles(columns: list[Column], options: ReadOptions, reading: Reading) -> list[Block]:
    def skip(column: Column, reason: str) -> None:
        reading.skipped_columns[column.name or f"column {column.index + 1}"] = reason

    clocks = find_time_columns(columns, options)
    timed = {column.index for clock in clocks for column in clock.columns}
    rest = []
    for column in columns:
        if column.index in timed or (column.kind is Cell.EMPTY and not column.name):
            continue
        if column.kind in TIMES:
            skip(column, "another time column")
        elif words.is_a(words.BOOKKEEPING, column.name):
            skip(column, "notes, not a tag")
        elif _numbers_rows(column):
            skip(column, "row numbers")
        else:
            rest.append(column)

    blocks = _pair_up(clocks, rest)
    if not blocks:
        main = min(clocks, key=_rank, default=None)
        second = next((clock for clock in clocks if clock is not main and clock.number and clock.is_dated), None)
        blocks = [_as_long(main, rest, options, reading) or Block(main, rest)]
        blocks[0].second_clock = second
    for clock in clocks:
        if not any(block.clock is clock for block in blocks):
            skip(clock.main, "another time column")
    for block in blocks:
        if block.key is None:
            _attach_quality(block)
    if not any(block.values for block in blocks):
        raise ExportProblem("There is no column of values beside the time.", setting=("separator", '";"'))
    return blocks


def _numbers_rows(column: Column) -> bool:
    could_be = words.is_a(words.ROW_NUMBER, column.name) and (column.index == 0 or not column.name)
    if not could_be or not all(cell.strip().isdecimal() for cell in column.cells):
        return False
    numbers = [int(cell) for cell in column.cells]
    # An index that went through sorting or filtering has no name but still never repeats.
    counted = len(numbers) > 1 and all(abs(later - earlier) == 1 for earlier, later in pairwise(numbers))
    return counted or (column.index == 0 and not column.name and len(set(numbers)) == len(numbers))


def _rank(clock: TimeColumns) -> tuple[bool, ...]:
    """Of several clocks, prefer a full one that moves and cannot be misread."""
    example = next((cell.strip() for cell in clock.main.cells if cell.strip()), "")
    has_offset = example.endswith("Z") or (example[-6:-5] in ("+", "-") and example[-3:-2] == ":")
    moves = len(set(clock.main.cells)) > 1 or clock.time_of_day is not None
    date_only = clock.main.kind is Cell.DATE and clock.time_of_day is None
    in_utc = has_offset or words.is_a(words.UTC, clock.main.name)
    return not clock.is_dated, not moves, date_only, clock.number is not None, not in_utc


def _pair_up(clocks: list[TimeColumns], rest: list[Column]) -> list[Block]:
    """Blocks for a table in which each tag, or group of tags, has its own time column."""
    if len(clocks) < 2 or not rest:
        return []

    def moves(clock: TimeColumns) -> bool:
        stamps = [cell for cell in (clock.time_of_day or clock.main).cells if cell.strip()]
        return 2 * len(set(stamps)) > len(stamps)

    best = min(clocks, key=_rank)
    alike = [c for c in clocks if moves(c) and (c.is_dated, c.number is None) == (best.is_dated, best.number is None)]
    # A tag with no samples leaves its time column empty.
    headings = {fold_name(clock.main.name) for clock in alike}
    empty = [column for column in rest if column.kind is Cell.EMPTY and fold_name(column.name) in headings]
    alike = sorted(alike + [TimeColumns(column, best.number) for column in empty], key=lambda clock: clock.main.index)
    values = [column for column in rest if column not in empty]
    if len(alike) < 2 or not values or any(words.is_a(words.TAG, column.name) for column in values):
        return []
    if values[0].index < alike[0].main.index and values[-1].index < alike[-1].main.index:
        owners = [next(clock for clock in alike if clock.main.index > column.index) for column in values]
    else:
        owners = [
            next((clock for clock in reversed(alike) if clock.main.index < column.index), alike[0]) for column in values
        ]
    blocks = [
        Block(clock, [column for column, owner in zip(values, owners, strict=True) if owner is clock])
        for clock in alike
    ]
    blocks = [block for block in blocks if block.values]
    return blocks if len(blocks) > 1 else []


def _holds_names(column: Column) -> bool:
    texts = {cell.strip() for cell in column.cells}
    named = [text for text in texts if text and text.lower() not in STATES and not is_failure(text)]
    return column.kind is Cell.TEXT and "" not in texts and 2 * len(named) > len(texts)


def _as_long(clock: TimeColumns | None, rest: list[Column], options: ReadOptions, reading: Reading) -> Block | None:
    flags = [column for column in rest if words.is_a(words.QUALITY, column.name) or _has_quality_words(column)]
    others = [column for column in rest if column not in flags]
    named_value = [column for column in others if words.is_a(words.VALUE, column.name)]
    numeric = [column for column in others if column.kind is Cell.NUMBER]
    key = find_column(options.tag_column, rest, "tag_column") if options.tag_column else None
    named_keys = [column for column in others if words.is_a(words.TAG, column.name) and column.kind is not Cell.EMPTY]
    for column in sorted(named_keys, key=lambda column: (column.kind is not Cell.TEXT, -len(set(column.cells)))):
        if key is None and (named_value or (column.kind is Cell.TEXT and len(numeric) == 1)):
            key = column
    if key is None and clock:
        stamps = list(zip(*(column.cells for column in clock.columns), strict=True))
        for column in filter(_holds_names, others):
            # Rows that share a stamp and differ in this text are different tags, not repeats.
            with_names = len(set(zip(stamps, column.cells, strict=True)))
            repeats = 2 * len(set(column.cells)) <= len(stamps) or named_value
            if key is None and repeats and with_names >= max(1.3 * len(set(stamps)), 0.9 * len(stamps)):
                key = column
    if key is None:
        return None
    unit = next((column for column in others if words.is_a(words.UNIT, column.name)), None)
    candidates = [column for column in others if column not in (key, unit) and column not in named_keys]
    values = named_value or [column for column in candidates if not _holds_names(column)]
    for column in others:
        if column not in (key, unit) and column not in values:
            reading.skipped_columns[column.name or f"column {column.index + 1}"] = "not the value of a long table"
    return Block(clock, values, {column.index: flags for column in values}, key, unit)


def _has_quality_words(column: Column) -> bool:
    return column.kind is Cell.TEXT and looks_like_quality(column.cells) and len(set(column.cells)) < 20


def _attach_quality(block: Block) -> None:
    """Move a wide block's quality columns from its values to the values that they qualify."""
    by_stem = {}
    for column in block.values:
        name = fold_name(column.name)
        by_stem[name] = by_stem[name.removesuffix("value").rstrip(" ._:-")] = column
    matches = {column.index: words.QUALITY.fullmatch(fold_name(column.name)) for column in block.values}
    bare = [match for match in matches.values() if match and not match["of"]]
    values: list[Column] = []
    for_whole_row: list[Column] = []
    for column in block.values:
        match = matches[column.index]
        owner = by_stem.get(match["of"]) if match and match["of"] else None
        sure = match is not None and column.kind is not Cell.EMPTY and looks_like_quality(column.cells)
        # A "Status" of 0 and 1 may be a pump's, and "Q" a flow: those need flags that can be nothing else.
        sure = sure and not (fold_name(column.name) == "q" and column.kind is Cell.NUMBER)
        coded = len(set(column.cells)) <= 8 and all(cell.strip().isdecimal() or not cell for cell in column.cells)
        if match and owner and (sure or (coded and match["word"] in ("quality", "validity"))):
            block.quality.setdefault(owner.index, []).append(column)
        elif match and not match["of"] and sure and len(bare) == 1:
            for_whole_row.append(column)
        elif match and not match["of"] and values and (sure or (coded and len(bare) > 1 and match["word"])):
            block.quality.setdefault(values[-1].index, []).append(column)
        else:
            values.append(column)
    block.values = values
    for column in values:
        block.quality.setdefault(column.index, []).extend(for_whole_row)
