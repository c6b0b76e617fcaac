"""Structure arrays: how far a closed loop is from a set of single loops.

The source is Birk's "Evaluation and improvement of control structures", section 4. Its equation (25) has the wrong
sign: Delta S = T - T^, where T^ is the desired loop.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.errors import InputError
from estimators.interaction.closed_loop import ClosedLoop
from estimators.interaction.weights import checked_weight
from estimators.models import Model
from estimators.models.frequencies import h2_norms, integration_weights


@dataclass(frozen=True)
class StructureArrays:
    """H2 norms in the signals' own units, a row a disturbed output. `array` is that of T~ = T^ - T."""

    array: Floats
    delta: Floats

    @property
    def kappa(self) -> float:
        """The largest miss of a loop's own response."""
        return float(np.fmax.reduce(np.diag(self.array)))


def structure_arrays(loop: ClosedLoop, *, desired: Model | None = None, weight: Model | None = None) -> StructureArrays:
    """Without `desired`, T^ is what each loop would do if the couplings were not there."""
    frequencies, own = loop.frequencies_rad_s, loop.sensitivities
    if desired is None:
        diagonal = np.diagonal(own.loop, axis1=1, axis2=2)
        wanted = (diagonal / (1 + diagonal))[:, :, None] * np.eye(diagonal.shape[1])
    else:
        wanted = desired_response(desired, loop.plant.outputs, loop.plant.dt, frequencies)
    weights = norm_weights(frequencies, weight, loop.plant.dt)
    delta = mismatch(own.loop, None if desired is None else wanted)
    return StructureArrays(h2_norms(wanted - own.complementary, weights), h2_norms(delta, weights))


def mismatch(loop: Complexes, wanted: Complexes | None) -> Complexes:
    """Delta from the loop G K. For single loops it is the thesis's S^ G~ K, with zeros on the diagonal."""
    identity = np.eye(loop.shape[-1])
    if wanted is None:
        return loop * (1 - identity) / (1 + np.diagonal(loop, axis1=1, axis2=2))[:, :, None]
    return loop - wanted @ (identity + loop)


def norm_weights(frequencies_rad_s: Floats, weight: Model | None, dt: float | None) -> Floats:
    weights = integration_weights(frequencies_rad_s, tail=dt is None)
    if weight is None:
        return weights
    return weights * np.abs(checked_weight(weight, dt).frequency_response(frequencies_rad_s)[:, 0, 0]) ** 2


def desired_response(desired: Model, outputs: Sequence[str], dt: float | None, frequencies_rad_s: Floats) -> Complexes:
    """A model from set-points to outputs, matched by its outputs' names, or by place where it shares none."""
    shared = set(desired.outputs) & set(outputs)
    if not len(desired.outputs) == len(desired.inputs) == len(outputs) or 0 < len(shared) < len(outputs):
        raise InputError(
            f"The desired response goes from {', '.join(desired.inputs)} to {', '.join(desired.outputs)}. "
            f"It must go from {len(outputs)} set-points to {', '.join(outputs)}."
        )
    order = [list(desired.outputs).index(name) for name in outputs] if shared else list(range(len(outputs)))
    ordered = desired.select(order, order)
    if dt is None and desired.dt:
        ordered = ordered.to_state_space().to_continuous()
    return (ordered.to_discrete(dt) if dt else ordered).frequency_response(frequencies_rad_s)
