"""What all kinds of model share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Complexes, Floats
from estimators.errors import InputError

if TYPE_CHECKING:
    from estimators.models.state_space import StateSpace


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


def check_sample_time(dt: float) -> None:
    if not (np.isfinite(dt) and dt > 0):
        raise InputError(f"dt is {dt}. It must be a positive number of seconds, or null for continuous time.")


def finite_array(name: str, values: Any, dimensions: int) -> Floats:
    try:
        array = np.array(values, float, ndmin=dimensions)
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or array.ndim != dimensions or not np.isfinite(array).all():
        shape = "a list of finite numbers" if dimensions == 1 else "rows of finite numbers, all of one length"
        raise InputError(f"{name} must be {shape}.")
    return array
