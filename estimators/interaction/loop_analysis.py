"""All the closed-loop measures of one plant and controller."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from estimators.arrays import Complexes, Floats, plain
from estimators.interaction import closed_loop
from estimators.interaction.closed_loop import ClosedLoop, largest_gain
from estimators.interaction.follow_up import FollowUp, follow_up
from estimators.interaction.open_loop import check_size
from estimators.interaction.pairing import paired_block
from estimators.interaction.structure import StructureArrays, norm_weights, structure_arrays
from estimators.models import Model
from estimators.models.frequencies import h2_norms

FUNCTIONS = ("output", "complementary", "input")


@dataclass(frozen=True)
class Peak:
    """A bandwidth is NaN where the gain does not cross -3 dB, and for the input sensitivity, which has units."""

    peak: float
    at_rad_s: float
    bandwidth_rad_s: float


@dataclass(frozen=True)
class LoopAnalysis:
    """`interaction` is the ITFM of the loop G K at the loop's frequencies. `interaction_norms` are H2 norms."""

    loop: ClosedLoop
    peaks: dict[str, Peak]
    loop_peaks: dict[str, Peak]
    unit_free_peak: float
    crossover_rad_s: float
    structure: StructureArrays
    interaction: Complexes
    relative_interaction: Complexes
    interaction_norms: dict[str, Floats]
    follow_up: FollowUp | None
    warnings: list[str]

    def to_json(self) -> dict[str, Any]:
        def listed(peaks: dict[str, Peak]) -> dict[str, Any]:
            return {name: {key: plain(value) for key, value in asdict(peak).items()} for name, peak in peaks.items()}

        follow = self.follow_up
        return {
            "outputs": list(self.loop.plant.outputs),
            "sensitivities": listed(self.peaks),
            "loops": listed(self.loop_peaks),
            "sensitivity_peak": self.unit_free_peak,
            "array": plain(self.structure.array),
            "delta": plain(self.structure.delta),
            "kappa": plain(self.structure.kappa),
            "interaction": {key: plain(norms) for key, norms in self.interaction_norms.items()},
            "follow_up": follow and {"agrees": follow.agrees, "peak_rad_s": plain(follow.peak_rad_s)},
            "warnings": self.warnings,
        }


def analyse_loop(
    plant: Model,
    controller: Model,
    *,
    desired: Model | None = None,
    weight: Model | None = None,
    log: tuple[Any, Any, float] | None = None,
) -> LoopAnalysis:
    """Give the sensitivities, structure arrays and interaction of a plant under a controller.

    `controller` maps control errors to actuators, and is matched to the plant by its signals' names. `desired` is the
    wanted response from set-points to outputs; without it, that is what each loop would do with no couplings.
    `weight` is a filter with one input and one output that says which frequencies count in the norms. `log` holds
    set-points, outputs and the seconds between their rows, and is searched for oscillations that the model lacks.

    The result has the `peaks` and bandwidths of S, T and S G, each loop's own in `loop_peaks`, and `structure`, a row
    a disturbed output. Singular values depend on the outputs' units, so judge robustness by `unit_free_peak`.
    `to_json()` gives what `plantwatch sensitivity --json` prints.

    Raises `InputError` for a controller that does not fit or does not stabilise the plant.
    """
    check_size(plant)
    loop = ClosedLoop(plant, controller)
    loop.check_stable()
    frequencies, own = loop.frequencies_rad_s, loop.sensitivities

    def peak(gain: Floats, bandwidth_rad_s: Callable[[Floats, Floats], float] | None = None) -> Peak:
        width_rad_s = bandwidth_rad_s(frequencies, gain) if bandwidth_rad_s else np.nan
        return Peak(float(gain.max()), float(frequencies[gain.argmax()]), width_rad_s)

    peaks = {
        "output": peak(largest_gain(own.output), closed_loop.rejection_bandwidth_rad_s),
        "complementary": peak(largest_gain(own.complementary), closed_loop.tracking_bandwidth_rad_s),
        "input": peak(largest_gain(own.input)),
    }
    each = zip(plant.outputs, np.abs(np.diagonal(own.output, axis1=1, axis2=2)).T, strict=True)
    loop_peaks = {name: peak(gain, closed_loop.rejection_bandwidth_rad_s) for name, gain in each}
    widths = [p.bandwidth_rad_s for p in loop_peaks.values() if np.isfinite(p.bandwidth_rad_s)]
    widths = widths or [float(np.sqrt(frequencies[0] * frequencies[-1]))]

    # The ITFM need not fall off, or even be finite at zero, so its norm is taken around the bandwidths.
    around = (frequencies > min(widths) / 3) & (frequencies < 10 * max(widths))
    weights = norm_weights(frequencies, weight, plant.dt) * (1 if weight else around)
    matrices = {
        "absolute": closed_loop.interaction_matrix(own.loop),
        "relative": closed_loop.relative_interaction_matrix(own.loop),
    }
    if loop.pairs:
        pairs = tuple(enumerate(loop.pairs))
        single = paired_block(own.plant, pairs), paired_block(own.controller.swapaxes(1, 2), pairs)
        matrices["absolute_of_plant"] = closed_loop.interaction_matrix(*single)
        matrices["relative_of_plant"] = closed_loop.relative_interaction_matrix(*single)
    follow = log and follow_up(loop, *log)
    warnings = [text for text, fine in zip(follow.findings, follow.agrees, strict=True) if not fine] if follow else []
    if (unit_free_peak := own.unit_free_peak) > 2:
        warnings.append("A sensitivity peak above 2 leaves little margin. plantwatch suggest looks for a safer tuning.")
    return LoopAnalysis(
        loop,
        peaks,
        loop_peaks,
        unit_free_peak,
        float(np.exp(np.log(widths).mean())),
        structure_arrays(loop, desired=desired, weight=weight),
        matrices["absolute"],
        matrices["relative"],
        {key: h2_norms(matrix, weights) for key, matrix in matrices.items()},
        follow or None,
        warnings,
    )
