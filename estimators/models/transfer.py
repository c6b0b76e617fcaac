"""Models given element by element: transfer functions with dead times, and plain gains."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import comb, factorial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from estimators.arrays import Complexes, Floats
from estimators.errors import InputError
from estimators.models.checks import check_sample_time, finite_array
from estimators.models.state_space import Model, StateSpace, delay_lines, hold

MOST_STATES = 5000
_PADE_ORDER = 5


@dataclass(frozen=True, eq=False)
class Element:
    """The transfer function from one input to one output of a `TransferModel`.

    It is `num` / `den`, in falling powers of s or z, behind a dead time of `delay` seconds.
    `Element([2], [30, 1], 5)` has a gain of 2, a time constant of 30 s and a dead time of 5 s.
    """

    num: Floats
    den: Floats
    delay: float = 0.0

    def __post_init__(self) -> None:
        num, den = (np.trim_zeros(finite_array(name, getattr(self, name), 1), "f") for name in ("num", "den"))
        delay = finite_array("delay", self.delay, 1)
        if not len(den) or len(delay) != 1 or delay[0] < 0:
            raise InputError("An element needs a den that is not zero, and a delay of zero or more seconds.")
        object.__setattr__(self, "num", num if len(num) else np.zeros(1))
        object.__setattr__(self, "den", den if len(num) else np.ones(1))
        object.__setattr__(self, "delay", float(delay[0]) if len(num) else 0.0)

    def matrices(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The controllable canonical form, without the dead time."""
        order = len(self.den) - 1
        if len(self.num) > len(self.den):
            raise InputError("An element has more zeros than poles, so it has no state-space form. Add a filter to it.")
        num, den = np.r_[np.zeros(order + 1 - len(self.num)), self.num] / self.den[0], self.den / self.den[0]
        a = np.eye(order, k=-1)
        a[:1] = -den[1:]
        return a, np.eye(order, 1), (num - num[0] * den)[None, 1:], num[None, :1]

    def at_rest(self, variable: float) -> float:
        """The steady-state gain: the value at `variable`, which is 0 for s and 1 for z. Common factors cancel."""
        num, den = self.num, self.den
        while abs(np.polyval(den, variable)) <= 1e-14 * np.polyval(np.abs(den), variable):
            if abs(value := np.polyval(num, variable)) > 1e-14 * np.polyval(np.abs(num), variable):
                slope = next(v for k in range(1, len(den)) if (v := np.polyval(np.polyder(den, k), variable)) != 0)
                return float(np.copysign(np.inf, value * slope))
            num, den = np.polyder(num).astype(float), np.polyder(den).astype(float)
        return float(np.polyval(num, variable) / np.polyval(den, variable))


@dataclass(frozen=True, eq=False)
class TransferModel(Model):
    """A transfer function with a dead time of its own for each pair of input and output.

    `elements` has a row an output, each with an `Element` an input. The keywords are `Model`'s.
    """

    elements: Sequence[Sequence[Element]]

    def __post_init__(self) -> None:
        if len({len(row) for row in self.elements}) != 1:
            raise InputError("elements must have a row an output, each with an element an input.")
        self._complete(len(self.elements), len(self.elements[0]))

    def select(self, outputs: Sequence[int], inputs: Sequence[int]) -> "TransferModel":
        elements = [[self.elements[row][column] for column in inputs] for row in outputs]
        return TransferModel(elements, dt=self.dt, **self._signals_at(list(outputs), list(inputs)))

    def _each(self) -> Iterator[tuple[int, int, Element]]:
        return ((row, column, element) for row, line in enumerate(self.elements) for column, element in enumerate(line))

    def frequency_response(self, frequencies_rad_s: ArrayLike) -> Complexes:
        variable, s = self._variable(frequencies_rad_s), 1j * np.atleast_1d(np.asarray(frequencies_rad_s, float))
        response = np.empty((len(s), len(self.outputs), len(self.inputs)), complex)
        with np.errstate(divide="ignore", invalid="ignore"):
            for row, column, element in self._each():
                ratio = np.polyval(element.num, variable) / np.polyval(element.den, variable)
                response[:, row, column] = ratio * np.exp(-s * element.delay)
        return response

    def steady_state_gain(self) -> Floats:
        return np.array([[element.at_rest(float(self.dt is not None)) for element in row] for row in self.elements])

    def to_state_space(self) -> StateSpace:
        """In continuous time, each dead time becomes a Padé approximant of order 5. `to_discrete` is exact."""
        if self.dt is not None:
            return self._sampled(self.dt)
        parts = [(row, column, _behind_pade(element)) for row, column, element in self._each()]
        a = linalg.block_diag(*(part[0] for *_, part in parts))
        b, c = np.zeros((len(a), len(self.inputs))), np.zeros((len(self.outputs), len(a)))
        d, start = np.zeros((len(self.outputs), len(self.inputs))), 0
        for row, column, (own_a, own_b, own_c, own_d) in parts:
            own = slice(start, start := start + len(own_a))
            b[own, column], c[row, own], d[row, column] = own_b[:, 0], own_c[0], own_d[0, 0]
        return StateSpace(a, b, c, d, **self.signals)

    def to_discrete(self, dt: float) -> StateSpace:
        """Exact for held inputs, also where a dead time is no whole number of samples."""
        return self._sampled(dt) if self.dt is None else self.to_state_space().to_discrete(dt)

    def _sampled(self, dt: float) -> StateSpace:
        """The elements of an input share one line of its past values."""
        check_sample_time(dt)
        lengths = [
            int(np.ceil(max(e.delay for e in column) / dt - 1e-9)) for column in zip(*self.elements, strict=True)
        ]
        order = sum(len(element.den) - 1 for *_, element in self._each())
        if order + sum(lengths) > MOST_STATES:
            raise InputError(
                f"At dt = {dt:g} s the dead times need more than the limit of {MOST_STATES:,} states. Use a longer dt."
            )
        line_a, line_b, taps = delay_lines(lengths)
        # The rows of [A B; C D] that belong to the elements' states and to the outputs.
        moves = np.zeros((order, order + len(line_a) + len(lengths)))
        shows, start = np.zeros((len(self.outputs), moves.shape[1])), 0
        for row, column, element in self._each():
            a, b, c, d = element.matrices()
            own = slice(start, start := start + len(a))
            whole = int(element.delay / dt + 1e-9)
            share = max(element.delay / dt - whole, 0.0)
            newer, older = taps[column][whole], taps[column][min(whole + (share > 1e-9), lengths[column])]
            if self.dt is None:
                late_a, b_newer = hold(a, b, (1 - share) * dt)
                a, b_older, direct = hold(a, b, dt)[0], late_a @ hold(a, b, share * dt)[1], older
            else:
                b_newer, b_older, direct = (1 - share) * b, share * b, (1 - share) * newer + share * older
            moves[own, own], moves[own, order:] = a, b_newer * newer + b_older * older
            shows[row, own] = c[0]
            shows[row, order:] += d[0, 0] * direct
        moves = np.vstack([moves, np.hstack([np.zeros((len(line_a), order)), line_a, line_b])])
        states = len(moves)
        return StateSpace(
            moves[:, :states], moves[:, states:], shows[:, :states], shows[:, states:], dt=dt, **self.signals
        )


def _behind_pade(element: Element) -> tuple[Floats, Floats, Floats, Floats]:
    a, b, c, d = element.matrices()
    if not element.delay:
        return a, b, c, d
    powers = np.arange(_PADE_ORDER, -1, -1)
    den = np.array([comb(_PADE_ORDER, power) * factorial(2 * _PADE_ORDER - power) for power in powers], float)
    # Built for a delay of 1 s, balanced and then scaled in time, which keeps the matrices well conditioned.
    lag_a, lag_b, lag_c, lag_d = Element(den * (-1.0) ** powers, den).matrices()
    lag_a, scaling = linalg.matrix_balance(lag_a, permute=False)
    lag_a, lag_b, lag_c = lag_a / element.delay, np.linalg.solve(scaling, lag_b) / element.delay, lag_c @ scaling
    joined = np.block([[a, b @ lag_c], [np.zeros((_PADE_ORDER, len(a))), lag_a]])
    return joined, np.vstack([b @ lag_d, lag_b]), np.hstack([c, d @ lag_c]), d @ lag_d


@dataclass(frozen=True, eq=False)
class GainModel(Model):
    """A model with no dynamics. `gain` has a row an output, and the keywords are `Model`'s."""

    gain: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", finite_array("gain", self.gain, 2))
        self._complete(*self.gain.shape)

    def frequency_response(self, frequencies_rad_s: ArrayLike) -> Complexes:
        return self.to_state_space().frequency_response(frequencies_rad_s)

    def steady_state_gain(self) -> Floats:
        return self.gain.copy()

    def to_state_space(self) -> StateSpace:
        nothing = np.zeros((0, 0))
        return StateSpace(nothing, nothing, nothing, self.gain, dt=self.dt, **self.signals)
