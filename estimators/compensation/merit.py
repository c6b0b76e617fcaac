"""The metrics by which a controller is judged, their sum as one cost, and its gradient."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.compensation.case import Case, crossover_rad_s
from estimators.compensation.wishes import in_order
from estimators.interaction.closed_loop import Sensitivities
from estimators.interaction.scaling import similarity_scales, unit_free_gain
from estimators.models.frequencies import h2_squares, integration_weights

_STIFFNESS = 100.0
# A coupling counts as at most this many times the loops' own error, so that odd units cannot drown all else.
_MOST_COUPLING = 3.0
_NOISE_PRICE = 0.12


@dataclass(frozen=True)
class Term:
    """Norms of one of the sensitivities: each is the root of a sum over `band` and one matrix of `cells`.

    Their mean times `price` is a part of the cost. The optimiser keeps each between `least` and `most`.
    """

    of: str
    band: Floats
    cells: Floats
    price: float = 0.0
    least: float = 0.0
    most: float = np.inf

    def norms(self, loop: Sensitivities) -> Floats:
        return np.sqrt(np.einsum("kij,...ij->...k", self.cells, h2_squares(getattr(loop, self.of), self.band)))


class Merit:
    """Errors are for steps, or with `ramps` for ramps and drifts, and are relative to today's."""

    def __init__(self, case: Case, *, ramps: bool = False) -> None:
        self.case, before, frequencies = case, case.before, case.frequencies_rad_s
        flat = integration_weights(frequencies, tail=case.plant.dt is None)
        # A slow leak keeps the norms finite for a controller that leaves a steady error.
        steps = flat / (frequencies**2 + (case.crossover_rad_s / 100) ** 2)
        drifts = steps / (frequencies**2 + (case.crossover_rad_s / 100) ** 2) if ramps else steps
        outputs, inputs = before.plant.shape[1:]
        own, rows = np.eye(outputs)[:, :, None] * np.eye(outputs), np.eye(outputs)[:, :, None] * case.input_scale**2
        # On the side with more signals, S stays at 1 in the directions that no loop reaches.
        self._sides = ["output"] * (outputs <= inputs) + ["at_inputs"] * (inputs <= outputs)
        self.today_peak, self._safe_peak = float(self.peak(before)), 1.25 * case.wishes.peak
        # A loop that is too close to instability today, or for the design that is asked for, has to give up speed.
        self.must_detune = self.today_peak > (case.wishes.peak if case.wishes.design == "retuning" else self._safe_peak)
        self.slack = (self.today_peak - 1) / (case.wishes.peak - 1) if self.must_detune else 1.0

        def relative(of: str, band: Floats, cells: Floats, price: float, least: float, most: float) -> Term:
            today = Term(of, band, cells).norms(before) ** 2
            return Term(of, band, cells / np.maximum(today, 1e-300)[:, None, None], price, least, most * self.slack)

        if case.profile:
            named = {name: weight for name, weight in case.wishes.weights.items() if name in case.plant.outputs}
            weights = in_order(named, case.plant.outputs, 1.0)[None, :, None]
            self.terms = {
                "setpoint_error": relative("output", steps, weights / weights.mT, 0.5, 0, 1.1),
                "load_error": relative("input", steps, weights * case.input_scale**2, 0.5, 0, 1.2),
            }
        else:
            errors = h2_squares(before.output, steps)
            across = self._coupling_weights(errors)[None]
            self.couplings = np.sqrt(across[0] * errors) / np.sqrt(np.diag(errors).mean())
            self.terms = {
                "setpoint_error": relative("output", drifts, own, 0.5, 0, 1.1),
                "load_error": relative("input", drifts, rows, 0.5, 0, 1.2),
                "interaction": Term(
                    "complementary", flat, across / np.trace(h2_squares(before.complementary, flat)), 1
                ),
                "step_interaction": Term("output", steps, across / np.trace(errors), 1),
                "speed": relative("complementary", flat, own, 0, 0.85 * (not self.must_detune), np.inf),
            }
        gains = np.linalg.norm(before.control * case.output_scale, axis=2).max(axis=0)
        # A valve that is idle today may work as hard as the busiest one.
        self.valve_reference = np.where(gains > 0, gains, (gains / case.input_scale).max() * case.input_scale)
        noise = np.eye(inputs)[:, :, None] * (case.output_scale / self.valve_reference[:, None]) ** 2
        today = Term("control", flat, noise).norms(before).mean()
        # Against ramps a good design soon leaves so little error that the full price would stop it early.
        self.terms["valve_noise"] = Term("control", flat, noise / today**2, _NOISE_PRICE / (4 if ramps else 1))

    def _coupling_weights(self, squares: Floats) -> Floats:
        """By the outputs' scales, but never less than a coupling weighs once all units are scaled out."""
        balanced, scale = similarity_scales(np.sqrt(squares / np.diag(squares).mean())), self.case.output_scale
        weights = np.maximum(balanced[:, None] / balanced * (1e-12 * squares < squares.T), scale / scale[:, None]) ** 2
        most = _MOST_COUPLING**2 * np.diag(squares).mean() / np.maximum(squares, 1e-300)
        return np.minimum(weights, most) * (1 - np.eye(len(scale)))

    def peak(self, loop: Sensitivities) -> Floats:
        """Against errors in the sensors' or the valves' gains, whichever is worse. Leading axes are plants."""
        return np.max([unit_free_gain(getattr(loop, side)).max(axis=-1) for side in self._sides], axis=0)

    def valve_gains(self, loop: Sensitivities) -> Floats:
        """By frequency and valve, over that valve's largest today."""
        return np.linalg.norm(loop.control * self.case.output_scale, axis=-1) / self.valve_reference

    def cost(self, loop: Sensitivities, peak: Floats) -> Floats:
        fragile = 0.5 * np.maximum(peak - self._safe_peak, 0)
        return fragile + sum(term.price * term.norms(loop).mean(axis=-1) for term in self.terms.values())

    def metrics(self, loop: Sensitivities) -> dict[str, float]:
        metrics = {name: float(term.norms(loop).mean()) for name, term in self.terms.items() if term.price}
        if "speed" in self.terms:
            metrics["slowest_loop_speed"] = float(self.terms["speed"].norms(loop).min())
        return metrics | {
            "sensitivity_peak": float(self.peak(loop)),
            "crossover_rad_s": crossover_rad_s(self.case.frequencies_rad_s, loop.complementary),
            "valve_gain": float(self.valve_gains(loop).max()),
        }

    def peak_scalings(self, loop: Sensitivities) -> list[Floats]:
        """The optimiser holds these for a while, which makes the peak smooth and errs on the safe side."""
        scales = (similarity_scales(np.abs(getattr(loop, side)), 6) for side in self._sides)
        return [scale[:, :, None] / scale[:, None, :] for scale in scales]

    def penalised(self, loop: Sensitivities, scalings: list[Floats]) -> tuple[float, Complexes]:
        """The cost with the limits as penalties, and the G for which its change is the real part of sum(G dK)."""
        total, slopes = 0.0, dict.fromkeys(("output", "complementary", "input", "control", "at_inputs"), np.zeros(1))
        for term in self.terms.values():
            norms = np.hypot(term.norms(loop), 0.002)
            outside = norms - norms.clip(term.least, term.most)
            total += term.price * norms.mean() + _STIFFNESS * outside @ outside
            by_cell = np.tensordot((term.price / len(norms) + 2 * _STIFFNESS * outside) / norms, term.cells, 1)
            slopes[term.of] = slopes[term.of] + term.band[:, None, None] * by_cell * getattr(loop, term.of).conj()
        gains = self.valve_gains(loop)
        over = np.maximum(gains / (0.95 * self.case.wishes.most_valve_gain) - 1, 0)
        total += 0.1 * _STIFFNESS * float((over**2).sum())
        by_valve = 0.2 * _STIFFNESS * over / (0.95 * self.case.wishes.most_valve_gain * (gains + 1e-300))
        by_cell = (by_valve / self.valve_reference**2)[:, :, None] * self.case.output_scale**2
        slopes["control"] = slopes["control"] + by_cell * loop.control.conj()
        for side, scaling in zip(self._sides, scalings, strict=True):
            scaled, by_cell = getattr(loop, side) * scaling, np.zeros(scaling.shape, complex)
            # Most frequencies are cleared by a cheap bound on the largest singular value.
            bound = np.abs(scaled).sum(axis=1).max(axis=1) * np.abs(scaled).sum(axis=2).max(axis=1)
            near = bound > (0.98 * self.case.wishes.peak) ** 2
            left, values, right = np.linalg.svd(scaled[near])
            over = np.maximum(values - 0.98 * self.case.wishes.peak, 0)
            total += 0.3 * _STIFFNESS * float((over**2).sum())
            by_cell[near] = ((left * over[:, None, :]) @ right).conj()
            slopes[side] = slopes[side] + 0.6 * _STIFFNESS * scaling * by_cell

        def through(left: Complexes, slope: np.ndarray, right: Complexes) -> Complexes:
            """For a response that changes by left dK right."""
            return left.mT @ slope @ right.mT if slope.ndim > 1 else np.zeros(1, complex)

        s, sg, at_inputs = loop.output, loop.input, loop.at_inputs
        gradient = through(sg, slopes["complementary"] - slopes["output"], s) - through(sg, slopes["input"], sg)
        return total, gradient + through(at_inputs, slopes["control"], s) - through(at_inputs, slopes["at_inputs"], sg)
