"""N4SID, MOESP, CVA and PBSID.

Each finds the combinations of the past that predict the future best, and calls them the state. The matrices then follow
by regression. The first three are biased under feedback, since future inputs then depend on the noise.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from estimators.arrays import Floats
from estimators.identification.lagged import LaggedData, compress, count_windows
from estimators.identification.records import Records
from estimators.models import StateSpace

SUBSPACE_METHODS = ("n4sid", "moesp", "cva", "pbsid")
MOST_HORIZON = 200
# Under 1, so that the operating point moves the state in preference to the input.
_INPUT_SHIFT_WEIGHT = 0.05


def lags_needed(method: str, horizon: int) -> int:
    return horizon + 1 if method == "pbsid" else 2 * horizon


def shortest_horizon(order: int, outputs: int) -> int:
    """The horizon whose future outputs can show that many states, with a sample to spare."""
    return -(-order // outputs) + 1


def longest_horizon(records: Records, method: str, rows_a_regressor: float) -> int:
    """The longest horizon that leaves that many windows for each regressor, or 0."""
    regressors = len(records.mean) + (0 if method == "pbsid" else len(records.inputs))

    def is_too_long(horizon: int) -> bool:
        return count_windows(records, lags_needed(method, horizon)) < rows_a_regressor * regressors * horizon

    return bisect_left(range(1, MOST_HORIZON + 1), True, key=is_too_long)


@dataclass(frozen=True)
class Realisation:
    """A model of the scaled signals, and the gain that makes it a one-step predictor, where the method gives one."""

    model: StateSpace
    kalman_gain: Floats | None


@dataclass(frozen=True)
class Projection:
    """Row k of `to_state` gives the k-th state from the past. All orders share it."""

    data: LaggedData
    inputs: int
    horizon: int
    singular_values: Floats
    to_state: Floats

    def realise(self, order: int, *, direct: bool) -> Realisation:
        data, horizon, inputs = self.data, self.horizon, self.inputs
        # The means ride along as one more row, so that the same products give the operating point.
        used = (horizon + 1) * data.signals
        root = np.vstack([data.root[:used, :used], data.mean[:used]])
        state, following = (
            root[:, start : start + used - data.signals] @ self.to_state[:order].T for start in (0, data.signals)
        )
        u, y = root[:, -data.signals :][:, :inputs], root[:, -data.signals :][:, inputs:]
        regressors = np.hstack([state, u])
        shown = regressors if direct else state
        output_map = _regress(shown[:-1], y[:-1])
        innovation = y - shown @ output_map
        # Under feedback the input depends on the innovation, which therefore has to be a regressor too.
        state_map = _regress(np.hstack([regressors, innovation])[:-1], following[:-1]).T
        a, b, gain = np.split(state_map, [order, order + inputs], axis=1)
        c, d = output_map[:order].T, output_map[order:].T if direct else np.zeros((y.shape[1], inputs))
        # The equilibrium nearest to the data's mean. An integrator has one only at the input that balances it.
        drift = following[-1] - a @ state[-1] - b @ u[-1]
        shift = np.linalg.lstsq(np.hstack([np.eye(order) - a, -_INPUT_SHIFT_WEIGHT * b]), drift, rcond=None)[0]
        input_shift = _INPUT_SHIFT_WEIGHT * shift[order:]
        output_offset = y[-1] + c @ shift[:order] + d @ input_shift
        return Realisation(
            StateSpace(a, b, c, d, dt=1.0, input_offset=u[-1] + input_shift, output_offset=output_offset), gain
        )


def _regress(regressors: Floats, targets: Floats) -> Floats:
    return linalg.lstsq(regressors, targets, cond=1e-9, lapack_driver="gelsy", check_finite=False)[0]


def project(records: Records, method: str, horizon: int, data: LaggedData | None = None) -> Projection:
    """`data` may be shared among methods, and needs at least `lags_needed` lags."""
    data = data or compress(records, lags_needed(method, horizon))
    inputs, past = len(records.inputs), horizon * data.signals
    past_root = data.root[:past, :past]
    if method == "pbsid":
        predictor = _predictor_of_future(data, inputs, horizon)
        weighted = predictor @ past_root.T
    else:
        future = range(horizon, 2 * horizon)
        future_u, future_y = data.columns(future, range(inputs)), data.columns(future, range(inputs, data.signals))
        # The past is triangular already, so only the rows below it need a factorisation.
        below = linalg.qr(data.root[past : 2 * past, np.r_[future_u, future_y]], mode="r", check_finite=False)[0]
        split = len(future_u)
        by_input = linalg.solve_triangular(below[:split, :split], below[:split, split:], check_finite=False)
        explained = data.root[:past, future_y] - data.root[:past, future_u] @ by_input
        predictor = linalg.solve_triangular(past_root, explained, check_finite=False).T
        weighted = explained.T
        if method != "n4sid":
            # What the future inputs also explain is taken out, and CVA then scales the future to unit variance.
            basis = np.linalg.qr(np.vstack([data.root[:past, future_u], below[:split, :split]]))[0]
            padded = np.vstack([explained, np.zeros((split, len(future_y)))])
            weighted = (padded - basis @ (basis.T @ padded)).T
        if method == "cva":
            spread = np.linalg.qr(np.vstack([weighted.T, below[split:, split:]]), mode="r")
            predictor, weighted = (linalg.solve_triangular(spread, part, trans="T") for part in (predictor, weighted))
    directions, singular_values, _ = np.linalg.svd(weighted, full_matrices=False)
    to_state = directions.T @ predictor
    to_state /= np.maximum(np.linalg.norm(to_state @ past_root.T, axis=1, keepdims=True), 1e-300)
    return Projection(data, inputs, horizon, singular_values, to_state)


def _predictor_of_future(data: LaggedData, inputs: int, horizon: int) -> Floats:
    """The part of each future output that the past determines, from the coefficients of a long ARX model."""
    past, now = horizon * data.signals, data.columns(range(horizon, horizon + 1), range(inputs, data.signals))
    coefficients = linalg.solve_triangular(data.root[:past, :past], data.root[:past, now], check_finite=False).T
    rows: list[Floats] = []
    for ahead in range(horizon):
        row = np.zeros_like(coefficients)
        row[:, ahead * data.signals :] = coefficients[:, : past - ahead * data.signals]
        # Outputs in between are replaced by their own predictions, which gives the slow modes their due weight.
        for back in range(1, ahead + 1):
            start = past - back * data.signals
            row += coefficients[:, start + inputs : start + data.signals] @ rows[-back]
        rows.append(row)
    return np.vstack(rows)
