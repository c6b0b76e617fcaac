"""The recipe for a model, and a candidate: a recipe's model with its scores."""

from dataclasses import dataclass, field

import numpy as np

from estimators.arrays import Floats
from estimators.identification.judging import PredictionCosts
from estimators.identification.refinement import Fit
from estimators.models import StateSpace

PREDICTION, SIMULATION = "prediction error", "simulation error"


@dataclass(frozen=True)
class Recipe:
    """How a model was made. `delays` are the inputs' dead times in samples, which `order` does not count.

    `direct` allows a matrix D. `stretch_factor` is the samples that one Laguerre coefficient spans.
    """

    method: str
    order: int
    horizon: int | None = None
    delays: tuple[int, ...] = ()
    direct: bool = False
    stretch_factor: int = 1
    refined_by: str | None = None

    @property
    def suits_closed_loops(self) -> bool:
        return not self.direct and (self.refined_by == PREDICTION or (self.method, self.refined_by) == ("pbsid", None))

    def describe(self) -> str:
        parts: list[object] = [f"{self.method}, order {self.order}", self.horizon and f"horizon {self.horizon}"]
        parts += [any(self.delays) and f"dead times of {', '.join(map(str, self.delays))} samples"]
        return ", ".join(str(part) for part in [*parts, self.refined_by and f"refined by {self.refined_by}"] if part)


@dataclass(eq=False)
class Candidate:
    """A model of the scaled signals, fitted to the learning part.

    `freedom` counts its independent parameters. `miss` is each output's held-out simulation error over its spread.
    """

    recipe: Recipe
    model: StateSpace
    freedom: int
    fit: Fit | None = None
    kalman_gain: Floats | None = None
    miss: Floats = field(default_factory=lambda: np.full(1, np.inf))
    costs: PredictionCosts = field(default_factory=PredictionCosts)
    # The Bayesian information criterion, for finalists only.
    criterion: float = np.inf

    @property
    def mean_miss(self) -> float:
        return float(np.mean(self.miss))
