"""What the detector is given, and what it says."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

from estimators.arrays import Floats, Integers, Mask


class Phase(IntEnum):
    RUNNING = 0
    STOPPED = 1
    STARTING = 2
    UNFAMILIAR = 3


@dataclass(frozen=True)
class Rows:
    """`span_ns` is the time that a row stands for. In a `doubtful` row, averages may hold samples that were bad."""

    time_ns: Integers
    span_ns: Integers
    values: Floats
    stopped: Mask
    doubtful: Mask


@dataclass(frozen=True)
class Policy:
    """Without `warm_up_ns`, a warm-up lasts until the signals have settled."""

    limit: float
    raise_ns: int
    clear_ns: int
    lasting_ns: int
    warm_up_ns: int | None = None


@dataclass(frozen=True)
class Deviation:
    """In the signal's own unit, averaged over the time in which it shows. For "spread", `size` is a factor."""

    signal: int
    kind: Literal["relation", "level", "spread"]
    measured: float
    size: float


@dataclass(frozen=True)
class Event:
    """A fault is "raised" and "cleared". When it has "lasted" it is the reference, until it has "returned".

    `number` is the fault's, and for the last two kinds that of its first signal. `corrects` is the signal that an
    earlier alarm blamed for the same change.
    """

    row: int
    kind: Literal["raised", "cleared", "lasted", "returned"]
    number: int
    since_ns: int = 0
    deviations: list[Deviation] = field(default_factory=list)
    slow: bool = False
    rivals: list[int] = field(default_factory=list)
    corrects: int | None = None


@dataclass(frozen=True)
class Verdicts:
    """A row a sample. `expected` and `band` are in the signals' own units, and `strength` is each signal's score."""

    score: Floats
    phase: Integers
    main_signal: Integers
    expected: Floats
    band: Floats
    strength: Floats
    events: list[Event]
