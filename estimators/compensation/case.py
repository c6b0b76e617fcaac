"""A plant under today's controller, made ready for judging others against it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.compensation.layout import laplace_variable
from estimators.compensation.wishes import Wishes, in_order
from estimators.interaction.closed_loop import ClosedLoop, Sensitivities
from estimators.interaction.pairing import Band, Pairs, ranked_pairings, score_pairs
from estimators.models import Model
from estimators.models.frequencies import corner_range, log_grid, modes, nyquist_rad_s
from estimators.models.knowledge import Knowledge


def crossover_rad_s(frequencies_rad_s: Floats, tracking: Complexes) -> float:
    """Where the loops together have lost half their tracking. It has no units, and suits plants of any shape."""
    followed = np.trace(tracking, axis1=1, axis2=2).real
    lost = np.flatnonzero(followed < followed[0] / 2)
    return float(frequencies_rad_s[lost[0] if len(lost) else len(followed) // 2])


@dataclass(frozen=True)
class Case:
    """`profile` is true where the outputs cannot all be held, so that the total error counts and not each loop's."""

    known: Knowledge
    today: ClosedLoop
    wishes: Wishes
    profile: bool

    @property
    def plant(self) -> Model:
        return self.today.plant

    @cached_property
    def crossover_rad_s(self) -> float:
        frequencies = self.today.frequencies_rad_s[::4]
        return crossover_rad_s(frequencies, self.today.at(frequencies).complementary)

    @cached_property
    def frequencies_rad_s(self) -> Floats:
        """Coarse far below the crossover, fine around it, and through every resonance."""
        middle, top = self.crossover_rad_s, min(300 * self.crossover_rad_s, 0.999 * nyquist_rad_s(self.plant))
        lowest = min(middle / 1000, corner_range(self.plant)[0] / 30)
        rates = modes(self.plant).rates
        ringing = rates.imag[(rates.imag > 5 * np.abs(rates.real)) & (rates.imag < top)][:20]
        return np.unique(np.r_[np.geomspace(lowest, middle / 20, 20), log_grid(middle / 18, top, 28), ringing])

    @cached_property
    def s(self) -> Complexes:
        return laplace_variable(self.frequencies_rad_s, self.plant.dt)

    @cached_property
    def before(self) -> Sensitivities:
        return self.today.at(self.frequencies_rad_s)

    def under(self, controller: Model) -> Sensitivities:
        return Sensitivities(self.before.plant, controller.frequency_response(self.frequencies_rad_s))

    @cached_property
    def _at_crossover(self) -> Floats:
        return np.abs(self.plant.frequency_response(self.crossover_rad_s)[0])

    @cached_property
    def output_scale(self) -> Floats:
        """Where nothing says how large a set-point's step is, it is what a unit move of a valve can keep up with."""
        known, outputs = self.known, self.plant.outputs
        if known.output_scale is not None:
            return in_order(self.wishes.steps, outputs, known.output_scale)
        reach = (self._at_crossover * (1 if known.input_scale is None else known.input_scale)).max(axis=1)
        return in_order(self.wishes.steps, outputs, 1.0 if self.profile else np.where(reach > 0, reach, 1))

    @cached_property
    def input_scale(self) -> Floats:
        """The move of each valve that moves some output by its scale."""
        reach = (self._at_crossover / self.output_scale[:, None]).max(axis=0)
        return 1 / np.where(reach > 0, reach, 1)

    @cached_property
    def pairings(self) -> list[Pairs]:
        """The best ones for loops of today's speed."""
        frequencies = self.frequencies_rad_s
        emphasis = 1 / np.hypot(1, frequencies / self.crossover_rad_s)
        band = Band(frequencies, emphasis, int(frequencies.searchsorted(self.crossover_rad_s)), False)
        return ranked_pairings(score_pairs(self.before.plant, band), self.plant, 3)

    @cached_property
    def pairs(self) -> Pairs:
        """Today's, or where today's controller is no set of single loops, the best."""
        if self.today.pairs:
            return tuple(enumerate(self.today.pairs))
        return self.pairings[0] if self.pairings else ()
