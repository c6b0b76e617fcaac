"""What the engineer can say about a design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError, nearest_hint

DESIGNS = (
    "retuning",
    "re_pairing",
    "triangular",
    "sparse",
    "static_decoupling",
    "svd_decoupling",
    "least_squares",
    "static_compensator",
    "first_order",
    "lqg",
)


@dataclass(frozen=True, kw_only=True)
class Wishes:
    """What an engineer can ask of `suggest`. Mappings are by signal name, and in the model's units.

    - `design`: the one kind to try, such as `"triangular"` or `"lqg"`. It is then offered for any gain.
    - `peak`: the highest sensitivity peak.
    - `valve_gain`: each valve's highest gain from the set-points, as a multiple of today's.
    - `steps`: the set-points' usual changes. They size the couplings and the valves' moves.
    - `limits`, `rates`: each valve's lowest and highest value, and its fastest change a second.
    - `weights`: the price of an output's squared error in least squares, or of an input's move in a compensator.
    - `gain_error`, `delay_error`: the shares by which the valves' gains and the dead times may be wrong.
    - `couplings`: pairs of disturbed and disturbing output to compensate, in place of those that the model shows.
    - `directions`: how many principal directions to control.
    - `lag_s`: the lag that the outputs of a model with gains only are taken to follow with.

    Raises `InputError` for an unknown design or a number out of range.
    """

    design: str | None = None
    peak: float = 1.6
    valve_gain: float | None = None
    steps: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    rates: Mapping[str, float] = field(default_factory=dict)
    weights: Mapping[str, float] = field(default_factory=dict)
    gain_error: float = 0.2
    delay_error: float = 0.2
    couplings: Sequence[Sequence[str]] = ()
    directions: int | None = None
    lag_s: float | None = None

    def __post_init__(self) -> None:
        if self.design not in (None, *DESIGNS):
            raise InputError(f'There is no design "{self.design}". {nearest_hint(self.design or "", DESIGNS)}')
        for name, low, high in [
            ("peak", 1.1, 5),
            ("valve_gain", 1, 100),
            ("gain_error", 0, 0.9),
            ("delay_error", 0, 5),
        ]:
            if getattr(self, name) is not None and not low <= getattr(self, name) <= high:
                raise InputError(f"The {name.replace('_', ' ')} is {getattr(self, name):g}. Give {low} to {high}.")
        sizes = [*self.steps.values(), *self.rates.values(), *self.weights.values(), self.lag_s, self.directions]
        if not all(size is None or 0 < size < np.inf for size in sizes):
            raise InputError("Steps, rates, weights, the lag and the number of directions must be above zero.")

    @property
    def most_valve_gain(self) -> float:
        """LQG may go further by default, since its filter keeps the noise off the valves."""
        return self.valve_gain or (5.0 if self.design == "lqg" else 2.5)


def in_order(given: Mapping[str, float], names: Sequence[str], default: Floats | float) -> Floats:
    """A number for each of the names. Raises InputError for a name that is not among them."""
    if strange := [name for name in given if name not in names]:
        raise InputError(f'There is no signal "{strange[0]}" that this can apply to. {nearest_hint(strange[0], names)}')
    return np.array([given.get(name, other) for name, other in zip(names, default * np.ones(len(names)), strict=True)])


def limit_arrays(limits: Mapping[str, tuple[float, float]], names: Sequence[str]) -> tuple[Floats, Floats]:
    low, high = (
        in_order({name: pair[side] for name, pair in limits.items()}, names, endless)
        for side, endless in enumerate((-np.inf, np.inf))
    )
    if not (low <= high).all():
        raise InputError("The limits cannot be met: a lower limit is above its upper one. Write them as NAME=LOW:HIGH.")
    return low, high
