"""What all kinds of model share, and the state-space form through which they share it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from estimators.arrays import Complexes, Floats
from estimators.errors import InputError
from estimators.models.checks import check_sample_time, finite_array
from estimators.models.simulation import simulate_discrete


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(ABC):
    """A linear model with named signals: the base of `StateSpace`, `TransferModel` and `GainModel`.

    It maps u - `input_offset` to y - `output_offset`, which are zero unless given. `inputs` and `outputs` are the
    names, by default u1, u2, ... and y1, y2, ... `dt` is the sample time in seconds, and None in continuous time.
    """

    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    dt: float | None = None
    input_offset: Any = None
    output_offset: Any = None

    def _complete(self, outputs: int, inputs: int) -> None:
        """Check the signals against the model's size, and fill in those that were left out."""
        if self.dt is not None:
            check_sample_time(self.dt)
        for key, count, letter in (("input", inputs, "u"), ("output", outputs, "y")):
            names = tuple(getattr(self, f"{key}s")) or tuple(f"{letter}{number + 1}" for number in range(count))
            given = getattr(self, f"{key}_offset")
            offset = np.zeros(count) if given is None else finite_array(f"{key}_offset", given, 1)
            if not count or len(set(names)) != count or len(names) != count or len(offset) != count:
                raise InputError(
                    f"The model has {count} {key}s, and needs as many different names and offsets. "
                    f"It has the names {', '.join(names)} and {len(offset)} offsets."
                )
            object.__setattr__(self, f"{key}s", names)
            object.__setattr__(self, f"{key}_offset", offset)

    @property
    def signals(self) -> dict[str, Any]:
        """The names and offsets, as keywords for another model of the same plant."""
        return {key: getattr(self, key) for key in ("inputs", "outputs", "input_offset", "output_offset")}

    def _signals_at(self, rows: list[int], columns: list[int]) -> dict[str, Any]:
        names = {"inputs": [self.inputs[j] for j in columns], "outputs": [self.outputs[i] for i in rows]}
        return names | {"input_offset": self.input_offset[columns], "output_offset": self.output_offset[rows]}

    def select(self, outputs: Sequence[int], inputs: Sequence[int]) -> "Model":
        """The model between some of the signals, in the order given."""
        return self.to_state_space().select(outputs, inputs)

    @abstractmethod
    def frequency_response(self, frequencies_rad_s: ArrayLike) -> Complexes:
        """The complex response, indexed by frequency, output and input."""

    @abstractmethod
    def steady_state_gain(self) -> Floats:
        """The gains at rest, a row an output. An element that integrates is infinite."""

    @abstractmethod
    def to_state_space(self) -> "StateSpace":
        """The same model as matrices, with the same `dt`."""

    def to_discrete(self, dt: float) -> "StateSpace":
        """Sampled every `dt` seconds, with the inputs held in between."""
        return self.to_state_space().to_discrete(dt)

    def simulate(self, u: ArrayLike, *, dt: float | None = None, initial_state: ArrayLike | None = None) -> Floats:
        """The outputs, a row a sample, with both offsets applied. A continuous model needs `dt`.

        `u` has a column an input. A DataFrame that has the inputs' names is read by name.
        The model starts at rest at its operating point, unless `initial_state` is given.
        """
        step_s = self.dt if dt is None else dt
        if step_s is None and np.size(self.to_state_space().A):
            raise InputError("A continuous-time model needs dt, the seconds between the rows of u.")
        return self.to_discrete(1.0 if step_s is None else step_s).simulate(u, initial_state=initial_state)

    def step_response(self, samples: int, *, dt: float | None = None) -> Floats:
        """The change after a unit step at sample 0, indexed by sample, output and input."""
        steps = np.eye(len(self.inputs))[:, None, :].repeat(samples, axis=1)
        return np.stack([self.simulate(step + self.input_offset, dt=dt) - self.output_offset for step in steps], axis=2)

    def _variable(self, frequencies_rad_s: ArrayLike) -> Complexes:
        """s or z."""
        s = 1j * np.atleast_1d(np.asarray(frequencies_rad_s, float))
        return s if self.dt is None else np.exp(s * self.dt)


@dataclass(frozen=True, eq=False)
class StateSpace(Model):
    """The state x moves by A x + B u, and the outputs are C x + D u.

    With `dt`, A x + B u is the next state, and without it the state's rate of change. The keywords are `Model`'s.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    def __post_init__(self) -> None:
        matrices = {name: finite_array(name, getattr(self, name), 2) for name in "ABCD"}
        outputs, inputs = matrices["D"].shape
        order = len(matrices["A"]) if matrices["A"].size else 0
        for name, shape in [("A", (order, order)), ("B", (order, inputs)), ("C", (outputs, order))]:
            if matrices[name].shape != shape and (order or matrices[name].size):
                raise InputError(f"{name} has the shape {matrices[name].shape}, and A and D call for {shape}.")
            matrices[name] = matrices[name].reshape(shape)
        for name, matrix in matrices.items():
            object.__setattr__(self, name, matrix)
        self._complete(outputs, inputs)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    def poles(self) -> Complexes:
        """The eigenvalues of A: in 1/s for a continuous model, and in the z-plane for a discrete one."""
        return np.linalg.eigvals(self.A).astype(complex)

    def frequency_response(self, frequencies_rad_s: ArrayLike) -> Complexes:
        variables = self._variable(frequencies_rad_s)
        response = np.tile(self.D.astype(complex), (len(variables), 1, 1))
        if not self.order:
            return response
        # With A triangular, one substitution serves many frequencies at once.
        triangle, basis = linalg.schur(self.A, output="complex")
        into, out_of, inputs = basis.conj().T @ self.B, self.C @ basis, len(self.inputs)
        for part in np.array_split(np.arange(len(variables)), 1 + len(variables) * into.size // 200_000):
            states = np.empty((self.order, len(part), inputs), complex)
            flat = states.reshape(self.order, -1)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                for row in reversed(range(self.order)):
                    pushed = into[row] + (triangle[row, row + 1 :] @ flat[row + 1 :]).reshape(-1, inputs)
                    states[row] = pushed / (variables[part, None] - triangle[row, row])
                response[part] += np.tensordot(out_of, states, 1).transpose(1, 0, 2)
        return np.where(np.isfinite(response), response, np.inf)

    def steady_state_gain(self) -> Floats:
        if not self.order:
            return self.D.copy()
        rates = self.A if self.dt is None else self.A - np.eye(self.order)
        tiny = 1e-13 * max(float(np.abs(self.A).max()), 1e-300)
        triangle, basis, moving = linalg.schur(rates, sort=lambda real, imaginary: np.hypot(real, imaginary) > tiny)
        if moving == self.order:
            return self.D - self.C @ np.linalg.solve(rates, self.B)
        # Split off the integrators, so that the elements which they do not reach stay finite.
        fast, slow = triangle[:moving, :moving], triangle[moving:, moving:]
        into, out_of = basis.T @ self.B, self.C @ basis
        coupling = (
            np.zeros((0, len(slow))) if not moving else linalg.solve_sylvester(fast, -slow, -triangle[:moving, moving:])
        )
        gain = self.D - out_of[:, :moving] @ np.linalg.solve(fast, into[:moving] - coupling @ into[moving:])
        reach, drive = out_of[:, :moving] @ coupling + out_of[:, moving:], into[moving:]
        size = np.outer(np.linalg.norm(self.C, axis=1), np.linalg.norm(self.B, axis=0))
        for _ in range(len(slow)):
            gain = np.where(np.abs(reach @ drive) > 1e-10 * size, np.copysign(np.inf, reach @ drive), gain)
            drive = slow @ drive
        return gain

    def to_state_space(self) -> "StateSpace":
        return self

    def to_discrete(self, dt: float) -> "StateSpace":
        if self.dt is not None:
            return self if np.isclose(dt, self.dt, rtol=1e-9, atol=0) else self.to_continuous().to_discrete(dt)
        a, b = hold(self.A, self.B, dt)
        return replace(self, A=a, B=b, dt=dt)

    def to_continuous(self) -> "StateSpace":
        """The inverse of `to_discrete`.

        A pole at zero, such as a dead time's, or on the negative axis has no exact counterpart. A model with one is
        converted by the bilinear rule, which keeps the gain and is close well below the sampling frequency.
        """
        if self.dt is None or not self.order:
            return replace(self, dt=None)
        poles, order = self.poles(), self.order
        if (np.abs(poles) > 1e-6).all() and not ((poles.real < 0) & (np.abs(poles.imag) < 1e-9)).any():
            held = np.block([[self.A, self.B], [np.zeros(self.B.shape[::-1]), np.eye(len(self.inputs))]])
            rates = linalg.logm(held).real / self.dt
            return replace(self, A=rates[:order, :order], B=rates[:order, order:], dt=None)
        return self.to_continuous_bilinear()

    def to_continuous_bilinear(self) -> "StateSpace":
        """The inverse of `to_discrete_bilinear`."""
        if self.dt is None:
            return self
        order = self.order
        if np.isclose(self.poles(), -1).any():
            raise InputError("The model has a pole at -1, which no continuous-time model gives.")
        inverse, rate = np.linalg.inv(self.A + np.eye(order)), 2 / self.dt
        a, d = rate * inverse @ (self.A - np.eye(order)), self.D - self.C @ inverse @ self.B
        return replace(self, A=a, B=2 * rate * inverse @ self.B, C=self.C @ inverse, D=d, dt=None)

    def to_discrete_bilinear(self, dt: float) -> "StateSpace":
        """Sampled by Tustin's rule. It suits controllers and filters, since it adds no delay."""
        if self.dt is not None:
            return self.to_continuous_bilinear().to_discrete_bilinear(dt)
        inverse = np.linalg.inv(np.eye(self.order) - self.A * dt / 2)
        a, b = inverse @ (np.eye(self.order) + self.A * dt / 2), inverse @ self.B * dt
        return replace(self, A=a, B=b, C=self.C @ inverse, D=self.D + self.C @ b / 2, dt=dt)

    def select(self, outputs: Sequence[int], inputs: Sequence[int]) -> "StateSpace":
        rows, columns = list(outputs), list(inputs)
        matrices = self.A, self.B[:, columns], self.C[rows], self.D[np.ix_(rows, columns)]
        return StateSpace(*matrices, dt=self.dt, **self._signals_at(rows, columns))

    def with_input_delays(self, samples: Sequence[int]) -> "StateSpace":
        """A discrete model whose inputs first pass through dead times of whole samples."""
        line_a, line_b, taps = delay_lines(samples)
        from_state = np.array([taps[index][delay, : len(line_a)] for index, delay in enumerate(samples)])
        from_input = np.diag([float(delay == 0) for delay in samples])
        a = np.block([[self.A, self.B @ from_state], [np.zeros((len(line_a), self.order)), line_a]])
        b, c = np.vstack([self.B @ from_input, line_b]), np.hstack([self.C, self.D @ from_state])
        return replace(self, A=a, B=b, C=c, D=self.D @ from_input)

    def simulate(self, u: ArrayLike, *, dt: float | None = None, initial_state: ArrayLike | None = None) -> Floats:
        if self.dt is None or (dt is not None and not np.isclose(dt, self.dt, rtol=1e-9, atol=0)):
            return super().simulate(u, dt=dt, initial_state=initial_state)
        by_name = set(self.inputs) <= set(getattr(u, "columns", ()))
        rows = np.asarray(cast(Any, u)[list(self.inputs)] if by_name else u, float)
        rows = rows[:, None] if rows.ndim == 1 else rows
        if rows.ndim != 2 or rows.shape[1] != len(self.inputs) or not np.isfinite(rows).all():
            raise InputError(f"u must have a row a sample and {len(self.inputs)} columns, with no gaps.")
        state = np.zeros(self.order) if initial_state is None else finite_array("initial_state", initial_state, 1)
        if len(state) != self.order:
            raise InputError(f"initial_state has {len(state)} numbers, and the model has {self.order} states.")
        return simulate_discrete(self.A, self.B, self.C, self.D, rows - self.input_offset, state) + self.output_offset


def hold(a: Floats, b: Floats, duration_s: float) -> tuple[Floats, Floats]:
    """Where the state and a constant input have taken a continuous model's state after a time."""
    order, inputs = b.shape
    after = linalg.expm(np.block([[a, b], [np.zeros((inputs, order + inputs))]]) * duration_s)
    return after[:order, :order], after[:order, order:]


def delay_lines(lengths: Sequence[int]) -> tuple[Floats, Floats, list[Floats]]:
    """A and B of a shift register for each input. Row k of an input's taps picks its k-th past value from [x, u]."""
    total = sum(lengths)
    picks, a, b = np.eye(total + len(lengths)), np.zeros((total, total)), np.zeros((total, len(lengths)))
    taps, start = [], 0
    for index, length in enumerate(lengths):
        own = slice(start, start + length)
        a[own, own] = np.eye(length, k=-1)
        b[own, index] = np.arange(length) == 0
        taps.append(np.vstack([picks[total + index], picks[own]]))
        start += length
    return a, b, taps
