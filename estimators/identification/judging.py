"""How a model does on rows that it was not fitted to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.identification.noise import fit_noise
from estimators.identification.numerics import attempt, solve_normal
from estimators.identification.records import Records
from estimators.models import StateSpace
from estimators.models.simulation import observability, simulate_discrete

LEARNING_SHARE = 0.7


class PredictionCosts(NamedTuple):
    """Log-determinants of the covariance of the one-step prediction errors."""

    all_rows: float = np.inf
    held_out: float = np.inf


def learning_rows(length: int) -> int:
    return int(LEARNING_SHARE * length)


def learning_part(records: Records) -> Records:
    """The start of every stretch. The end of each is held out."""
    return records.having([stretch.cut(0, learning_rows(len(stretch))) for stretch in records.stretches])


def is_unstable(model: StateSpace, rows: int) -> bool:
    """Whether a mode grows noticeably within that many rows. One that does not is as good as an integrator."""
    return bool(np.log(max(np.abs(model.poles()).max(), 1e-9)) * rows > 1)


def slowest_rows(model: StateSpace) -> float:
    """The longest time constant. It is very large for a model that integrates or is unstable."""
    return float(-1 / np.log(np.clip(np.abs(model.poles()).max(), 1e-9, 1 - 1e-12)))


def _best_start(model: StateSpace, errors: Floats) -> Floats:
    """The initial state whose free response explains most of the errors. Only the first few thousand rows count."""
    rows = min(len(errors), max(4_000_000 // (model.order * errors.shape[1]), 2 * model.order))
    free = observability(model.A, model.C, rows).reshape(-1, model.order)
    return solve_normal(free.T @ free, free.T @ errors[:rows].ravel(), 1e-10)


def initial_state(model: StateSpace, u: Floats, y: Floats) -> Floats:
    return _best_start(model, y - model.simulate(u))


def simulate_fitted(model: StateSpace, u: Floats, y: Floats, known_rows: int) -> Floats:
    """The simulated outputs, from the initial state that suits the first `known_rows` best."""
    with np.errstate(all="ignore"):
        state = attempt(initial_state, model, u[:known_rows], y[:known_rows])
        usable = state is not None and np.isfinite(state).all()
        return model.simulate(u, initial_state=state) if usable else np.full_like(y, np.inf)


def prediction_errors(model: StateSpace, kalman_gain: Floats, u: Floats, y: Floats) -> Floats:
    u, y = u - model.input_offset, y - model.output_offset
    a, b = model.A - kalman_gain @ model.C, np.hstack([model.B - kalman_gain @ model.D, kalman_gain])
    d = np.hstack([model.D, np.zeros((y.shape[1],) * 2)])
    if np.abs(np.linalg.eigvals(a)).max() > 1:
        return np.full_like(y, np.inf)
    errors = y - simulate_discrete(a, b, model.C, d, np.hstack([u, y]), np.zeros(model.order))
    start = _best_start(replace(model, A=a), errors[:200])
    errors[:200] -= observability(a, model.C, min(len(y), 200)) @ start
    return errors


def held_out_miss(errors: list[Floats], records: Records) -> Floats:
    """Each output's error on the held-out rows, over its spread there. `errors` end where the stretches do."""
    held = [y[learning_rows(len(y)) :] for _, y in records.pairs()]
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(np.vstack([error[-len(y) :] for error, y in zip(errors, held, strict=True)]))
        # A burst of glitches must not decide among models, so the largest errors count for less.
        capped = np.minimum(sizes, 3 * np.quantile(sizes, 0.75, axis=0, method="lower"))
        squares = np.maximum((capped**2).sum(axis=0), (sizes**2).sum(axis=0) / 5)
    joined = np.vstack(held)
    # Where an output is nearly still in those rows, a share of its whole spread stands in.
    spread = np.maximum(((joined - joined.mean(axis=0)) ** 2).sum(axis=0), 0.05 * len(joined))
    return np.nan_to_num(np.sqrt(squares / spread), nan=np.inf, posinf=np.inf)


def prediction_costs(errors: list[Floats], records: Records, noise_lags: int, skipped: int) -> PredictionCosts:
    """Whiten the errors by a noise model of the learning part. The first `skipped` rows of a stretch do not count."""
    if not all(np.abs(error).max(initial=0) < 1e6 for error in errors):
        return PredictionCosts()
    held = [len(stretch) - learning_rows(len(stretch)) for stretch in records.stretches]
    errors = [
        error[max(skipped - len(s) + len(error), 0) :] for error, s in zip(errors, records.stretches, strict=True)
    ]
    noise = fit_noise((error[:-rows] for error, rows in zip(errors, held, strict=True)), noise_lags)
    innovations = [noise.innovations(error) for error in errors]

    def cost(parts: list[Floats]) -> float:
        joined = np.vstack(parts)
        return float(np.linalg.slogdet(joined.T @ joined / max(len(joined), 1) + 1e-12 * np.eye(joined.shape[1]))[1])

    held_out = [part[-rows:] for part, rows in zip(innovations, held, strict=True)]
    return PredictionCosts(cost(innovations), cost(held_out))
