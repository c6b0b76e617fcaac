"""The Gramian measures of Birk and Medvedev, "A note on Gramian-based interaction measures"."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.interaction.scaling import unit_free_scales
from estimators.interaction.weights import checked_weight
from estimators.models import Element, GainModel, Model, StateSpace, TransferModel, series
from estimators.models.frequencies import corner_range, frequency_grid, modes
from estimators.models.reduction import added, split_lasting, with_scaled_states

MEASURES = ("hankel", "h2", "hinf", "participation")
_PADE_SECTIONS = 4
# Hankel singular values this far below the largest are rounding noise.
_NOISE = 1e-6


@dataclass(frozen=True)
class GramianArrays:
    """Each has a row an output and sums to 1. It is NaN throughout where no element has any such norm."""

    hankel: Floats
    h2: Floats
    hinf: Floats
    participation: Floats


def gramian_arrays(model: Model, weight: Model | None = None, *, augment: bool = False) -> GramianArrays:
    """The weight enters both Gramians. With `augment` it is put in series with the model instead.

    Only `h2` counts direct terms. Raises InputError for a model that has no Gramians.
    """
    own, filtered = modes(model), checked_weight(weight, model.dt) if weight else None
    if own.unstable:
        raise InputError("The model is unstable, so it has no Gramians.")
    if not own.integrating:
        return GramianArrays(*_shares(_norms(model, filtered, 0.0, augment)))
    if filtered:
        # Where the weight hides the integrators, a small leak in them does not change the norms.
        leak = 1e-4 * corner_range(model, filtered)[0]
        first, second = (_norms(model, filtered, share * leak, augment) for share in (1, 0.25))
        if (np.abs(first - second) <= 0.01 * second + 1e-9 * second.max(axis=(1, 2), keepdims=True)).all():
            return GramianArrays(*_shares(second))
    raise InputError("The model integrates, so it has Gramians only under a weight that blocks low frequencies.")


def _shares(norms: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return norms / norms.sum(axis=(1, 2), keepdims=True)


def _norms(model: Model, weight: StateSpace | None, leak_per_s: float, augment: bool) -> Floats:
    """Indexed by measure, output and input."""

    def of(part: Model) -> Floats:
        own = part.to_state_space()
        a = own.A * np.exp(-leak_per_s * own.dt) if own.dt else own.A - leak_per_s * np.eye(own.order)
        own = replace(own, A=a)
        if augment and weight:
            each = (np.kron(np.eye(len(own.inputs)), getattr(weight, name)) for name in "ABCD")
            return _state_space_norms(series(StateSpace(*each, dt=own.dt, outputs=own.inputs), own), None)
        return _state_space_norms(own, weight)

    def of_element(element: Element) -> Floats:
        if model.dt or not element.delay:
            return of(TransferModel([[element]], dt=model.dt))[:, 0, 0]
        delayed: Model = TransferModel([[replace(element, delay=0.0)]])
        hankel, h2, hinf, participation = of(delayed)[:, 0, 0]
        section = TransferModel([[Element(np.ones(1), np.ones(1), element.delay / _PADE_SECTIONS)]])
        for _ in range(_PADE_SECTIONS):
            delayed = series(delayed, section)
        # A dead time changes neither the H2 nor the H-infinity norm, and adds to the integral of t g(t)^2.
        hankel, *_, approximate = of(delayed)[:, 0, 0]
        exact = weight is None and len(element.num) < len(element.den)
        return np.array([hankel, h2, hinf, participation + element.delay * h2**2 if exact else approximate])

    if isinstance(model, TransferModel):
        return np.array([[of_element(element) for element in row] for row in model.elements]).transpose(2, 0, 1)
    return of(model)


def _state_space_norms(model: StateSpace, weight: StateSpace | None) -> Floats:
    """One Gramian an input and one an output. An element's Hankel singular values come from a pair of their roots."""
    model = with_scaled_states(model)
    weight = with_scaled_states(weight or GainModel(np.ones((1, 1)), dt=model.dt).to_state_space())
    order, norms = model.order, np.zeros((len(MEASURES), *model.D.shape))
    reached = weighted_gramians(model.A, model.B, weight)
    seen = [gramian_root(gramian[:order, :order]) for gramian in weighted_gramians(model.A.T, model.C.T, weight)]
    for column, gramian in enumerate(reached):
        shows = np.hstack([model.C, model.D[:, [column]] * weight.C])
        energy = np.maximum(((shows @ gramian) * shows).sum(axis=1), 0)
        norms[1, :, column] = np.sqrt(energy) + np.abs(model.D[:, column] * weight.D[0, 0])
        root = gramian_root(gramian[:order, :order])
        for row, other in enumerate(seen):
            if other.size and root.size:
                values = np.linalg.svd(other.T @ root, compute_uv=False)
                values = values[values >= _NOISE * values[0]]
                norms[[0, 2, 3], row, column] = values[0], 2 * values.sum(), values @ values
    return norms


def weighted_gramians(a: Floats, b: Floats, weight: StateSpace) -> list[Floats]:
    """For each column of b, the Gramian of the states and the weight's states, with the weight before the input.

    All share one Schur form, in which each Lyapunov equation is a substitution.
    """
    order, size = len(a), len(a) + weight.order
    if not size:
        return [np.zeros((0, 0))] * b.shape[1]
    weight_a, weight_b, weight_c, weight_d = weight.A, weight.B, weight.C, weight.D[0, 0]
    pushes = b
    if weight.dt:
        # The bilinear map to continuous time keeps Gramians.
        inverse, of_weight = np.linalg.inv(a + np.eye(order)), np.linalg.inv(weight_a + np.eye(weight.order))
        a, b = np.eye(order) - 2 * inverse, inverse @ b
        weight_d -= (weight_c @ of_weight @ weight_b)[0, 0]
        weight_a, weight_b = np.eye(weight.order) - 2 * of_weight, np.sqrt(2) * of_weight @ weight_b
        weight_c, pushes, weight_d = 2 * weight_c @ of_weight, b, np.sqrt(2) * weight_d
    (triangle, basis), (small, small_basis) = (linalg.schur(m) if m.size else (m, m) for m in (a, weight_a))
    whole, both = linalg.block_diag(triangle, small), linalg.block_diag(basis, small_basis)
    gramians = []
    for push in (basis.T @ pushes).T:
        # The equation is solved for a unit push, so that its blocks are of like size.
        length = np.linalg.norm(push)
        push = push / (length or 1)
        whole[:order, order:] = np.outer(push, weight_c @ small_basis)
        drive = np.r_[push * weight_d, (small_basis.T @ weight_b).ravel()]
        solution, scale, _ = linalg.lapack.dtrsyl(whole, whole, -np.outer(drive, drive), tranb="T")
        back = both * np.r_[np.full(order, length), np.ones(weight.order)]
        gramians.append(back @ solution @ back.T / scale)
    return gramians


def gramian_root(gramian: Floats) -> Floats:
    """A tall R with R R' = gramian."""
    if not gramian.size or gramian.diagonal().max() <= 0:
        return np.zeros((len(gramian), 0))
    factor, pivots, rank, _ = linalg.lapack.dpstrf(gramian, tol=1e-15 * gramian.diagonal().max(), lower=True)
    return np.tril(factor)[np.argsort(pivots), :rank]


def balanced_truncation(model: StateSpace, most_states: int) -> StateSpace:
    """A continuous model without its weakest stable modes. Integrating and unstable ones all stay."""
    if model.order <= most_states:
        return model
    dying, lasting = split_lasting(model)
    left, right = unit_free_scales(np.abs(dying.frequency_response(frequency_grid(dying, per_decade=3))).max(axis=0))
    reached, seen = (
        gramian_root(linalg.solve_continuous_lyapunov(a, -b @ b.T))
        for a, b in [(dying.A, dying.B * right), (dying.A.T, dying.C.T * left)]
    )
    out_of, values, into = np.linalg.svd(seen.T @ reached, full_matrices=False)
    kept = slice(min(most_states, np.count_nonzero(values > _NOISE * values[0])))
    shrink, grow = (seen @ out_of[:, kept] / np.sqrt(values[kept])).T, reached @ into[kept].T / np.sqrt(values[kept])
    return added(replace(dying, A=shrink @ dying.A @ grow, B=shrink @ dying.B, C=dying.C @ grow), lasting)
