"""The monitor's inputs as one table, with a row for each second that any camera has."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers
from monitoring.contract import Input, Window
from monitoring.monitors.tuyeres.settings import KG_S, TuyeresSettings
from sensors.signals.holding import Held
from sensors.signals.samples import EVERY_ROW, NO_SAMPLES, Samples, union_of_times
from sensors.signals.timebase import MINUTE_NS
from sensors.soft.plume.measures import NO_PICTURE

# Each measure, and the power of the peephole's area that makes it free of zoom and resolution.
_MEASURES = {"area": ("area_px", 1), "weighted": ("weighted_px", 1), "volume": ("volume_px3", 1.5)}
# A vessel monitor gives its coal flow once a cycle.
_LONGEST_HOLD_NS = {"total": 120 * MINUTE_NS, "blast": 30 * MINUTE_NS, "valves": 30 * MINUTE_NS}


@dataclass(frozen=True)
class Table:
    """All but `time_ns` and `total_kg_s` have a column a line. `plumes` is relative to the peephole. NaN is unknown."""

    time_ns: Integers
    seen: Integers
    plumes: Floats
    total_kg_s: Floats
    blast: Floats
    valves: Floats


def tag_inputs(settings: TuyeresSettings) -> dict[str, Input]:
    tables = {"total": settings.total, "blast": settings.blast, "valves": settings.valves}
    return {
        role: Input(table.source, f"{role}.source", table.tags, patience_ns=settings.wait_ns)
        for role, table in tables.items()
        if table
    }


def camera_inputs(settings: TuyeresSettings) -> dict[str, Input]:
    tags = "seen", _MEASURES[settings.measure][0], "peephole_px"
    return {f"camera {name}": Input(name, "sources", tags, "video", settings.wait_ns) for name in settings.sources}


def _column(samples: Samples, tag: str, time_ns: Integers) -> Floats:
    column = np.full(len(time_ns), np.nan)
    if len(time_ns):
        trace = samples.get(tag, NO_SAMPLES).between(int(time_ns[0]), int(time_ns[-1]) + 1)
        column[time_ns.searchsorted(trace.time_ns)] = trace.value
    return column


def read_table(settings: TuyeresSettings, window: Window, held: dict[str, Held]) -> tuple[Table, dict[str, Held]]:
    cameras, (measure, power) = [window.data[role] for role in camera_inputs(settings)], _MEASURES[settings.measure]
    time_ns = union_of_times(camera[EVERY_ROW].time_ns for camera in cameras)
    seen, sizes, holes = (
        np.column_stack([_column(camera, tag, time_ns) for camera in cameras])
        for tag in ("seen", measure, "peephole_px")
    )
    tags, held = {role: np.full(seen.shape, np.nan) for role in _LONGEST_HOLD_NS}, dict(held)
    for role, wanted in tag_inputs(settings).items():
        columns = []
        for place, tag in enumerate(wanted.tags or ()):
            key = f"{role} {place}"
            column, held[key] = held.get(key, Held()).at(window.data[role], tag, time_ns, _LONGEST_HOLD_NS[role])
            columns.append(column)
        tags[role][:] = np.column_stack(columns)
    total_kg_s = (
        tags["total"][:, 0] * KG_S[settings.total.unit]
        if settings.total
        else np.full(len(time_ns), settings.total_kg_s or np.nan)
    )
    blast = np.where(tags["blast"] > 0, tags["blast"], np.nan)
    states = np.nan_to_num(seen, nan=NO_PICTURE).astype(np.int64)
    return Table(time_ns, states, sizes / holes**power, total_kg_s, blast, tags["valves"]), held
