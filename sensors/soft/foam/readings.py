"""The table of levels that someone read off during a recording."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError
from sensors.signals.samples import find_tag
from sensors.signals.timebase import HOUR_NS, SECOND_NS, to_datetime, to_ns
from sensors.sources.exports.export import Export, read_export
from sensors.sources.exports.options import ReadOptions
from sensors.sources.exports.problems import NoClock, NoDate
from sensors.sources.recordings.clock import Start, date_recording, undated

_ANY_START = datetime(2001, 1, 1)


@dataclass(frozen=True)
class Readings:
    """`time_s` counts from the start of the recording, and rises."""

    time_s: Floats
    level_mm: Floats
    notes: list[str]


def _read_table(path: Path, options: ReadOptions) -> tuple[Export, bool]:
    """The table, and whether its clock has dates."""
    undated_options = options.model_copy(update={"start": _ANY_START})
    try:
        return read_export(path, options), True
    except NoClock:
        try:
            # Times that are out of order are not taken for a clock unless they are named.
            return read_export(path, undated_options.model_copy(update={"time_column": "t_s"})), False
        except InputError:
            raise InputError(
                f"{path}: The readings have no times. Give a column t_s, in seconds from the start of the recording, "
                "or a column of clock times."
            ) from None
    except NoDate:
        return read_export(path, undated_options), False


def read_readings(path: Path, audio: Path, options: ReadOptions, start: Start = None) -> Readings:
    """`start` says when the recording began, where the readings have clock times and the recording does not."""
    export, is_dated = _read_table(path, options)
    notes, elapsed_ns = [], export.reading.first_elapsed_ns
    zone = ZoneInfo(options.timezone or "UTC")
    if elapsed_ns is not None:
        zero_ns = to_ns(_ANY_START, zone) - elapsed_ns
    else:
        if (dating := date_recording(audio, "audio", start, zone)) is None:
            raise undated(audio, "pass --start, or give the readings as t_s in seconds from its start")
        zero_ns, notes = dating.start_ns, list(filter(None, [dating.doubt]))
        if not is_dated:
            dawn = to_datetime(zero_ns - HOUR_NS, zone).replace(tzinfo=None)
            export = read_export(path, options.model_copy(update={"start": dawn}))
    time_ns, columns = next(export.slices())
    units = {tag: counts.unit for tag, counts in export.reading.tags.items()}
    in_mm = [tag for tag in columns if re.sub(r"[\W_]", "", (tag + units[tag]).lower()) in ("levelmm", "levelmmmm")]
    try:
        level_mm = columns[in_mm[0] if in_mm else find_tag("level_mm", columns)]
    except InputError as error:
        raise InputError(f"{path}: The levels must be in a column level_mm, in millimetres. {error}") from None
    known = np.isfinite(level_mm)
    notes += [f"{path}: {warning}" for warning in export.reading.warnings]
    if unread := int((~known).sum()) + export.reading.skipped_lines:
        notes.append(f"{path}: {unread} line(s) with no readable time or level were left out.")
    return Readings((time_ns[known] - zero_ns) / SECOND_NS, level_mm[known], notes)
