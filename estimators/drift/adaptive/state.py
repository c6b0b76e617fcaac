"""What the detector carries from row to row."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.drift.adaptive import bank
from estimators.drift.adaptive.features import Lags
from estimators.drift.adaptive.model import Model


@dataclass
class Fault:
    """Signals that are out of line together, the likeliest cause first. They help to predict no other meanwhile.

    A `slow` one was found against the original behaviour. A `quiet` one is a way back to that, which needs time to be
    measured but is no alarm. `gain` lifts the first signal's score where it showed most in others.
    """

    number: int
    signals: list[int]
    views: list[int]
    raised_ns: int
    slow: bool = False
    quiet: bool = False
    gain: float = 1.0
    calm_ns: int = 0
    watched_ns: int = 0

    def mask(self, model: Model) -> Mask:
        return np.isin(np.arange(model.signals), self.signals)


@dataclass
class WarmUp:
    """After a stop. `until_ns` is brought forward once the signals have `settled`."""

    started_ns: int
    until_ns: int
    settled: bool = False
    calm_ns: int = 0


@dataclass
class Today:
    """The centred features' sum over the time that was judged normal, the tests' peaks, and a row from each part."""

    number: int
    normal_ns: float
    total: Floats
    peaks: Floats
    faulty_peaks: Floats
    rows: Floats
    last_part: int = -1
    alarms: int = 0

    @staticmethod
    def empty(number: int, model: Model) -> "Today":
        width, no_peaks = len(model.ridge), np.zeros_like(model.least_limits)
        return Today(number, 0.0, np.zeros(width), no_peaks, no_peaks, np.empty((0, width)))


@dataclass
class Changes:
    """How far the unit has moved from its original behaviour, in healthy deviations.

    By signal. `reported` is what lasting changes have said. `total` also has what adaptation has followed since, and
    `slow` is that part in its own limits. `jump_factor` is a reported growth in noise.
    """

    reported: Floats
    total: Floats
    slow: Floats
    jump_factor: Floats

    @staticmethod
    def none(model: Model) -> "Changes":
        nothing = np.zeros(model.signals)
        return Changes(nothing, nothing, nothing, np.ones(model.signals))


@dataclass
class State:
    """Arrays are replaced, never changed in place.

    `averages` are those of the tests. `recent` has the relation tests' averages of the centred features, and then of
    the jumps. `lasting` has the faults that have become the reference, and have not gone.
    """

    lags: Lags
    last_residual: Floats
    averages: Floats
    recent: Floats
    today: Today
    changes: Changes
    faults: list[Fault] = field(default_factory=list)
    lasting: list[Fault] = field(default_factory=list)
    faults_so_far: int = 0
    calm_since_raise: bool = True
    watched_ns: int = 0
    above_ns: int = 0
    above_since_ns: int = 0
    stopped_since_ns: int | None = None
    warm_up: WarmUp | None = None

    @staticmethod
    def first(model: Model) -> "State":
        return State(
            model.features.start(),
            np.full(model.signals, np.nan),
            np.zeros((len(bank.VIEWS), model.signals)),
            np.zeros((bank.LONG + 1, len(model.ridge) + model.signals)),
            Today.empty(0, model),
            Changes.none(model),
            stopped_since_ns=model.stopped_since_ns,
        )

    def copy(self) -> "State":
        return replace(
            self,
            today=replace(self.today),
            faults=[replace(fault) for fault in self.faults],
            lasting=list(self.lasting),
            warm_up=self.warm_up and replace(self.warm_up),
        )

    @property
    def lasting_signals(self) -> list[int]:
        """The first of each lasting change."""
        return [fault.signals[0] for fault in self.lasting]

    def forget_residual(self) -> None:
        """So that the next row's residual counts as no jump."""
        self.last_residual = np.full(len(self.last_residual), np.nan)

    def distrusted(self) -> Mask:
        mask = np.zeros(len(self.last_residual), bool)
        mask[[signal for fault in self.faults for signal in fault.signals]] = True
        return mask

    def recent_features(self, model: Model) -> Floats:
        return model.recent.centre + self.recent[:, : len(model.ridge)]

    def recent_jumps(self, model: Model) -> Floats:
        """Over what is usual now."""
        return 1 + self.recent[:, len(model.ridge) :] / model.noise.jump
