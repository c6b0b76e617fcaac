"""Smaller and better scaled realisations of a model."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from estimators.arrays import Floats
from estimators.models.frequencies import INTEGRATING_RATIO
from estimators.models.state_space import StateSpace


def with_scaled_states(model: StateSpace) -> StateSpace:
    """The same model with states of like size, whatever the units of its signals."""
    if not model.order:
        return model
    b, c = (m / np.maximum(np.linalg.norm(m, axis=0), 1e-300) for m in (model.B, model.C.T))
    links = np.abs(model.A - np.diag(np.diag(model.A))) / max(np.abs(np.linalg.eigvals(model.A)).max(), 1e-12)
    whole = np.block([[links, np.abs(b).sum(axis=1)[:, None]], [np.abs(c).sum(axis=1), 0]])
    # SciPy casts the scales to integers for a permutation that is not used here.
    with np.errstate(invalid="ignore"):
        scale = linalg.matrix_balance(whole, permute=False, separate=True)[1][0][:-1]
    return replace(model, A=model.A / scale[:, None] * scale, B=model.B / scale[:, None], C=model.C * scale)


def split_lasting(model: StateSpace) -> tuple[StateSpace, StateSpace]:
    """Two models that add up to this one: the modes that die out with D, and the integrating or unstable ones."""
    model = with_scaled_states(model)
    least = 1e-9 * np.abs(model.poles()).max(initial=0)

    def dies_out(real: float, imaginary: float) -> bool:
        return real < -least if model.dt is None else np.hypot(real, imaginary) < 1 - INTEGRATING_RATIO

    a, basis, count = linalg.schur(model.A, sort=dies_out) if model.order else (model.A, model.A, 0)
    b, c, first, last = basis.T @ model.B, model.C @ basis, slice(count), slice(count, None)
    link = np.zeros((count, model.order - count))
    if link.size:
        link = linalg.solve_sylvester(a[first, first], -a[last, last], -a[first, last])
    return (
        replace(model, A=a[first, first], B=b[first] - link @ b[last], C=c[:, first]),
        replace(model, A=a[last, last], B=b[last], C=c[:, first] @ link + c[:, last], D=0 * model.D),
    )


def added(first: StateSpace, second: StateSpace) -> StateSpace:
    a = np.block([[first.A, np.zeros((first.order, second.order))], [np.zeros((second.order, first.order)), second.A]])
    return replace(first, A=a, B=np.vstack([first.B, second.B]), C=np.hstack([first.C, second.C]), D=first.D + second.D)


def without_hidden_modes(model: StateSpace) -> StateSpace:
    """Without the integrating or unstable modes that no input moves or no output shows.

    Elements that share an integrator each bring their own, and the spare ones would look like an unstable loop.
    """
    dying, lasting = split_lasting(model)
    if lasting.order < 2:
        return model
    kept = _reached(lasting.A, lasting.B, model.dt)
    lasting = replace(lasting, A=kept.T @ lasting.A @ kept, B=kept.T @ lasting.B, C=lasting.C @ kept)
    kept = _reached(lasting.A.T, lasting.C.T, model.dt)
    lasting = replace(lasting, A=kept.T @ lasting.A @ kept, B=kept.T @ lasting.B, C=lasting.C @ kept)
    return model if dying.order + lasting.order == model.order else added(dying, lasting)


def _reached(a: Floats, b: Floats, dt: float | None) -> Floats:
    """An orthonormal basis of the states that the inputs can move."""
    rates = a - np.eye(len(a)) if dt else a
    size = np.abs(rates).max(initial=0)
    rates = rates / size if size > 1e-11 else 0 * rates
    basis, new = np.zeros((len(a), 0)), b / np.maximum(np.linalg.norm(b, axis=0), 1e-300)
    while new.size and basis.shape[1] < len(a):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        basis, new = np.hstack([basis, directions[:, sizes > 1e-9]]), rates @ directions[:, sizes > 1e-9]
    return basis
