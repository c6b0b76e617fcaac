"""Controllers of the form K = compensator x PI loops x front, whose numbers can be optimised."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.models import GainModel, Model, StateSpace, series


def laplace_variable(frequencies_rad_s: Floats, dt: float | None) -> Complexes:
    """The s at which a continuous controller has the response that it has once sampled by Tustin's rule."""
    return np.asarray(1j * (frequencies_rad_s if dt is None else 2 / dt * np.tan(frequencies_rad_s * dt / 2)), complex)


@dataclass(frozen=True)
class Branch:
    """Adds (`direct` + `lagged` / (1 + `lag_s` s)) times one loop's output to an actuator. It is always stable."""

    actuator: int
    loop: int
    direct: float = 0.0
    lagged: float = 0.0
    lag_s: float | None = None


@dataclass(frozen=True)
class Layout:
    """`front` turns the errors into the loops' inputs, and `mixing` with the branches their outputs into moves.

    Without `gains`, the loops are inside `front`. `gains` has a row of proportional and one of integral gains.
    """

    front: Model
    mixing: Floats
    gains: Floats | None = None
    branches: tuple[Branch, ...] = ()

    def loops_at(self, s: Complexes) -> Complexes:
        if self.gains is None:
            return np.ones((len(s), self.mixing.shape[1]), complex)
        return self.gains[0] + self.gains[1] / s[:, None]

    def compensator_at(self, s: Complexes) -> Complexes:
        response = np.tile(self.mixing.astype(complex), (len(s), 1, 1))
        for branch in self.branches:
            response[:, branch.actuator, branch.loop] += branch.direct + branch.lagged / (1 + (branch.lag_s or 0) * s)
        return response

    def controller(self, plant: Model) -> StateSpace:
        """With one integrator a loop, on the plant's clock and with its names."""
        count, lagging = self.mixing.shape[1], [branch for branch in self.branches if branch.lag_s]
        rates = np.array([1 / (branch.lag_s or 1) for branch in lagging])
        b = np.eye(count)[[branch.loop for branch in lagging]] * rates[:, None]
        c = np.eye(len(self.mixing))[:, [branch.actuator for branch in lagging]] * [each.lagged for each in lagging]
        own = StateSpace(np.diag(-rates), b, c, self.compensator_at(np.array([1e200j])).real[0])
        if self.gains is not None:
            loops = StateSpace(np.zeros((count, count)), np.diag(self.gains[1]), np.eye(count), np.diag(self.gains[0]))
            own = series(loops, own)
        front = self.front.to_state_space()
        own = own.to_discrete_bilinear(plant.dt) if plant.dt else own
        whole = series(StateSpace(front.A, front.B, front.C, front.D, dt=plant.dt), own)
        return replace(whole, inputs=plant.outputs, outputs=plant.inputs)

    def settings(self, plant: Model) -> dict[str, Any]:
        """The numbers that an engineer would enter."""
        content: dict[str, Any] = {}
        front = self.front.gain if isinstance(self.front, GainModel) else None
        plain_front = front is None or _picks(front)
        if self.gains is not None and front is not None:
            content["loops"] = [
                {
                    "output": plant.outputs[row.argmax()] if plain_front else f"direction {loop + 1}",
                    "input": plant.inputs[column.argmax()] if _picks(self.mixing.T) else "compensator",
                    "gain": float(self.gains[0, loop]),
                    "integral_time_s": float(self.gains[0, loop] / self.gains[1, loop]),
                }
                for loop, (row, column) in enumerate(zip(front, self.mixing.T, strict=True))
            ]
        if front is not None and not plain_front:
            content["error_matrix"] = front.tolist()
        if not _picks(self.mixing.T):
            content["compensator"] = self.mixing.tolist()
        if self.branches:
            content["branches"] = [
                {
                    "from": plant.inputs[int(self.mixing[:, branch.loop].argmax())],
                    "to": plant.inputs[branch.actuator],
                    "gain": branch.direct + branch.lagged,
                    "lead_s": branch.direct * (branch.lag_s or 0) / (branch.direct + branch.lagged or 1) + 0.0,
                    "lag_s": branch.lag_s or 0.0,
                }
                for branch in self.branches
            ]
        return content


def _picks(matrix: Floats) -> bool:
    return bool(np.isin(matrix, (0, 1)).all() and (matrix.sum(axis=1) == 1).all())
