"""The scalar filter that says which frequencies matter. Only its magnitude counts."""

import numpy as np
from scipy import signal

from estimators.errors import InputError
from estimators.models import Element, Model, StateSpace, TransferModel
from estimators.models.frequencies import modes


def checked_weight(weight: Model, dt: float | None) -> StateSpace:
    """A stable filter of the same magnitude, on the clock of the model that it weights."""
    if (len(weight.outputs), len(weight.inputs)) != (1, 1):
        raise InputError(
            f"The weight has {len(weight.inputs)} inputs and {len(weight.outputs)} outputs. It must have one of each."
        )
    if isinstance(weight, TransferModel):
        num, den = weight.elements[0][0].num, weight.elements[0][0].den
    else:
        own = weight.to_state_space()
        num, den = signal.ss2tf(own.A, own.B, own.C, own.D) if own.order else (own.D, np.ones(1))
    poles, factor = np.roots(den), den[0]
    if weight.dt is None:
        poles = np.where(poles.real > 0, -poles.conj(), poles)
    else:
        outside = np.maximum(np.abs(poles), 1)
        poles, factor = poles / outside**2, factor * outside.prod()
    mirrored = TransferModel([[Element(np.ravel(num), factor * np.atleast_1d(np.poly(poles).real))]], dt=weight.dt)
    if not modes(mirrored).stable or not np.any(num):
        raise InputError("The weight is zero, or integrates or rings for ever. Give a filter such as a band pass.")
    filtered = mirrored.to_state_space()
    if weight.dt and dt and np.isclose(weight.dt, dt, rtol=1e-9, atol=0):
        return filtered
    return filtered.to_continuous().to_discrete_bilinear(dt) if dt else filtered.to_continuous()
