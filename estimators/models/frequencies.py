"""The frequencies at which a model does something, and integrals over them."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.models.state_space import Model
from estimators.models.transfer import TransferModel

# A pole this much slower than the fastest one, or than the sampling, is an integrator.
INTEGRATING_RATIO = 3e-8


@dataclass(frozen=True)
class Modes:
    """`rates` are the poles in continuous time, in 1/s, without the integrators."""

    rates: Complexes
    integrating: bool

    @property
    def unstable(self) -> bool:
        return bool((self.rates.real >= -1e-12 * np.abs(self.rates)).any())

    @property
    def stable(self) -> bool:
        return not (self.integrating or self.unstable)


def modes(model: Model) -> Modes:
    if isinstance(model, TransferModel):
        poles = np.concatenate([np.roots(e.den) for row in model.elements for e in row]).astype(complex)
    else:
        poles = model.to_state_space().poles()
    rates: np.ndarray = poles if model.dt is None else np.log(np.where(np.abs(poles) < 1e-9, 1e-9, poles)) / model.dt
    least = INTEGRATING_RATIO * (1 / model.dt if model.dt else np.abs(rates).max(initial=0) * 1e-2)
    return Modes(rates[np.abs(rates) > least], bool((np.abs(rates) <= least).any()))


def longest_delay_s(model: Model) -> float:
    """Of the dead times that a model states as such."""
    return max(e.delay for row in model.elements for e in row) if isinstance(model, TransferModel) else 0.0


def has_dynamics(model: Model) -> bool:
    own = modes(model)
    return bool(len(own.rates) or own.integrating or longest_delay_s(model))


def corner_range(*models: Model) -> tuple[float, float]:
    """The lowest and highest corner frequency of the models, in rad/s."""
    corners = [np.abs(modes(model).rates) for model in models]
    corners += [np.array([1 / delay]) for model in models if (delay := longest_delay_s(model))]
    highest = nyquist_rad_s(*models)
    found = np.minimum(np.concatenate(corners), highest)
    return (float(found.min()), float(found.max())) if len(found) else (min(1.0, highest / 30),) * 2


def nyquist_rad_s(*models: Model) -> float:
    return min((np.pi / model.dt for model in models if model.dt), default=np.inf)


def log_grid(low_rad_s: float, high_rad_s: float, per_decade: int) -> Floats:
    return np.geomspace(low_rad_s, high_rad_s, max(round(per_decade * np.log10(high_rad_s / low_rad_s)), 20))


def frequency_grid(*models: Model, margin: float = 100.0, per_decade: int = 40) -> Floats:
    """From `margin` times below the lowest corner to as far above the highest, closer around sharp resonances."""
    low, high = corner_range(*models)
    grid = log_grid(low / margin, min(high * margin, nyquist_rad_s(*models)), per_decade)
    rates = np.concatenate([modes(model).rates for model in models])
    sharp = rates[(rates.imag > 0) & (np.abs(rates.real) < 0.05 * rates.imag)][:20]
    around = (sharp.imag[:, None] + np.abs(sharp.real)[:, None] * np.sinh(np.linspace(-5, 5, per_decade + 1))).ravel()
    return np.unique(np.r_[grid, around[(around > grid[0]) & (around < grid[-1]) & (sharp.real != 0).all()]])


def integration_weights(frequencies_rad_s: Floats, *, tail: bool = False) -> Floats:
    """With these, the weighted sum of |G|^2 is the squared H2 norm, in continuous time's scaling.

    `tail` adds all higher frequencies, for a response that falls as 1 / frequency there.
    """
    log = np.log(frequencies_rad_s)
    weights = frequencies_rad_s * (np.diff(log, prepend=log[0]) + np.diff(log, append=log[-1])) / 2
    weights[0] += frequencies_rad_s[0]
    weights[-1] += tail * frequencies_rad_s[-1]
    return weights / np.pi


def h2_squares(response: Complexes, weights: Floats) -> Floats:
    """Of each element of responses whose last three axes are frequency, output and input."""
    return np.einsum("f,...fij->...ij", weights, response.real**2 + response.imag**2)


def h2_norms(response: Complexes, weights: Floats) -> Floats:
    return np.sqrt(h2_squares(response, weights))
