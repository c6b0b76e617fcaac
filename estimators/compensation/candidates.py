"""Every design that suits a case, as a controller that has yet to be proved."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize
from scipy.sparse.csgraph import connected_components

from estimators.arrays import Floats, plain
from estimators.compensation import static
from estimators.compensation.first_order import approximate_model
from estimators.compensation.layout import Branch, Layout
from estimators.compensation.lqg import LqgDesigner
from estimators.compensation.merit import Merit
from estimators.compensation.optimiser import optimised
from estimators.compensation.single_loops import close_loops, fastest_crossover_rad_s, paired_layout
from estimators.compensation.wishes import in_order
from estimators.errors import InputError
from estimators.interaction import gains
from estimators.interaction.closed_loop import ClosedLoop
from estimators.interaction.scaling import unit_free_scales
from estimators.models import GainModel, StateSpace

_WORTH_COMPENSATING = 0.08
_ILL_CONDITIONED = 10.0


@dataclass(frozen=True)
class Candidate:
    """`effort` is the work of putting it in and keeping it up, where retuning is 1."""

    kind: str
    change: str
    effort: float
    controller: StateSpace
    settings: dict[str, Any] = field(default_factory=dict)


class Designer:
    """Each design yields candidates, or raises InputError with the reason why it does not suit."""

    def __init__(self, merit: Merit) -> None:
        self._merit, self._case, self._plant, self._wishes = merit, merit.case, merit.case.plant, merit.case.wishes

    def designs(self) -> dict[str, Callable[[], Iterator[Candidate]]]:
        return {
            "retuning": self._retuning,
            "re_pairing": self._re_pairing,
            "triangular": lambda: self._branching(one_way=True),
            "sparse": lambda: self._branching(one_way=False),
            "static_decoupling": self._static_decoupling,
            "svd_decoupling": self._svd_decoupling,
            "least_squares": self._least_squares,
            "static_compensator": self._static_compensator,
            "first_order": self._first_order,
            "lqg": self._lqg,
        }

    def _candidate(self, kind: str, change: str, effort: float, layout: Layout) -> Candidate:
        return Candidate(kind, change, effort, layout.controller(self._plant), layout.settings(self._plant))

    def _tuned(self, layout: Layout) -> Layout:
        fastest_rad_s = min(fastest_crossover_rad_s(self._plant), 1.5 * self._case.crossover_rad_s)
        return optimised(self._merit, close_loops(self._plant, layout, self._wishes.peak, fastest_rad_s))

    def _todays_loops(self) -> Layout:
        """PI loops like today's, which start the optimiser where a fresh tuning may not get to."""
        case = self._case
        layout, near = paired_layout(self._plant, case.pairs), case.frequencies_rad_s.searchsorted(case.crossover_rad_s)
        own = np.array([case.before.controller[near, column, row] for row, column in case.pairs])
        integral = -own.imag * case.s[near].imag
        proportional = np.sign(integral) * np.maximum(own.real * np.sign(integral), 0.05 * np.abs(own))
        alike = replace(layout, gains=np.array([proportional, integral]))
        if case.today.pairs and integral.all() and ClosedLoop(self._plant, alike.controller(self._plant)).stable:
            return alike
        return close_loops(self._plant, layout, self._wishes.peak, case.crossover_rad_s)

    def _retuning(self) -> Iterator[Candidate]:
        if not self._case.pairs:
            raise InputError("The plant has no pairing for single loops.")
        change = "Retune the PI loops" if self._case.today.pairs else "Go back to single PI loops"
        yield self._candidate("retuning", change, 1, optimised(self._merit, self._todays_loops()))
        yield self._candidate("retuning", change, 1, self._tuned(paired_layout(self._plant, self._case.pairs)))

    def _re_pairing(self) -> Iterator[Candidate]:
        others = [pairs for pairs in self._case.pairings[:2] if pairs != self._case.pairs]
        if not others:
            raise InputError("There is no other pairing.")
        names = ", ".join(f"{self._plant.outputs[row]} with {self._plant.inputs[column]}" for row, column in others[0])
        yield self._candidate("re_pairing", f"Pair {names}", 3, self._tuned(paired_layout(self._plant, others[0])))

    def _couplings(self, *, one_way: bool) -> list[tuple[int, int]]:
        """The largest first. A triangular compensator leaves out each one that would close a circle."""
        if self._case.profile or not self._case.pairs:
            raise InputError("Compensating single couplings needs a loop for every output.")
        sizes, place = self._merit.couplings, list(self._plant.outputs).index
        named = [(place(a), place(b)) for a, b in self._wishes.couplings]
        large = np.argwhere(sizes >= max(_WORTH_COMPENSATING, 0.15 * sizes.max())).tolist()
        named = named or [(row, column) for row, column in large]
        named = sorted(named, key=lambda pair: -sizes[pair])[: 2 * len(sizes)]
        if not named:
            raise InputError("No coupling is large enough to compensate.")
        links, kept = np.zeros(sizes.shape), []
        for pair in named:
            links[pair] = 1
            links[pair] = connected_components(links, connection="strong")[0] == len(links)
            kept += [pair] * int(links[pair])
        if not one_way and kept == named and not self._wishes.design:
            raise InputError("The couplings go one way, so the triangular design has them all.")
        return kept if one_way else named

    def _branching(self, *, one_way: bool) -> Iterator[Candidate]:
        case, kind, couplings = self._case, "triangular" if one_way else "sparse", self._couplings(one_way=one_way)
        valve, names, lag_s = dict(case.pairs), self._plant.inputs, 0.5 / case.crossover_rad_s
        links = ", ".join(f"{names[valve[other]]} into {names[valve[disturbed]]}" for disturbed, other in couplings)
        branches = tuple(Branch(valve[disturbed], valve[other]) for disturbed, other in couplings)
        layout = optimised(self._merit, Layout(case.today.controller, np.eye(len(names)), None, branches))
        effort = 1 + len(couplings) / len(valve)
        yield self._candidate(kind, f"Keep today's loops, and feed {links} through a gain", effort, layout)
        layout = optimised(
            self._merit, replace(layout, branches=tuple(replace(b, lag_s=lag_s) for b in layout.branches))
        )
        yield self._candidate(kind, f"Keep today's loops, and feed {links} through a lead-lag", effort + 1, layout)
        for lag, through, extra in [(None, "gain", 1), (lag_s, "lead-lag", 2)]:
            branches = tuple(Branch(valve[disturbed], other, lag_s=lag) for disturbed, other in couplings)
            layout = optimised(self._merit, replace(self._todays_loops(), branches=branches))
            yield self._candidate(
                kind, f"Retune the loops, and feed {links} through a {through}", effort + extra, layout
            )

    def _gain(self) -> Floats:
        return self._plant.steady_state_gain()

    def _weights(self, names: Any) -> Floats:
        return in_order(self._wishes.weights, names, 1.0)

    def _static_decoupling(self) -> Iterator[Candidate]:
        if len(self._plant.inputs) != len(self._plant.outputs):
            raise InputError("Static decoupling needs as many inputs as outputs.")
        matrix = static.static_decoupler(self._gain())
        if not self._wishes.design and (np.count_nonzero(matrix, axis=0) == 1).all():
            raise InputError("The gain has no couplings to undo.")
        layout = self._tuned(Layout(GainModel(np.eye(len(matrix))), matrix))
        change = "Put the inverse of the steady-state gain between new PI loops and the valves"
        yield self._candidate("static_decoupling", change, 2 + len(matrix) / 4, layout)

    def _svd_decoupling(self) -> Iterator[Candidate]:
        gain, case = self._gain(), self._case
        every = None if case.profile else len(gain)
        mixing, front = static.svd_decoupler(gain, self._wishes.directions or every)
        full = len(front) == min(gain.shape)
        if full and not self._wishes.design and gains.minimised_condition_number(gain) < _ILL_CONDITIONED:
            raise InputError("The gain is well conditioned, so its principal directions need no loops of their own.")
        change = f"Control the {len(front)} principal direction(s) of the outputs, with a PI loop each"
        if not full:
            change = f"The gain is singular or nearly so, and the outputs cannot all be held. {change}"
        yield self._candidate("svd_decoupling", change, 4, self._tuned(Layout(GainModel(front), mixing)))

    def _least_squares(self) -> Iterator[Candidate]:
        if len(self._plant.outputs) <= len(self._plant.inputs):
            raise InputError("Least-squares control is for more outputs than inputs.")
        front = static.least_squares_front(self._gain(), self._weights(self._plant.outputs))
        layout = self._tuned(Layout(GainModel(front), np.eye(len(front))))
        yield self._candidate("least_squares", "Control the least-squares fit to all the set-points", 2, layout)

    def _static_compensator(self) -> Iterator[Candidate]:
        plant = self._plant
        if len(plant.inputs) <= len(plant.outputs):
            raise InputError("The static compensator is for more inputs than outputs.")
        # With no weights, an input's move is priced against its usual one where that is known.
        usual = self._case.known.input_scale
        weights = in_order(self._wishes.weights, plant.inputs, 1.0 if usual is None else usual**-2.0)
        matrix = static.static_compensator(self._gain(), plant.output_offset, plant.input_offset, weights).matrix
        layout = self._tuned(Layout(GainModel(np.eye(len(plant.outputs))), matrix))
        yield self._candidate("static_compensator", "Share each loop's move among all the valves", 2, layout)

    def _cost(self, controller: StateSpace) -> float:
        loop = self._case.under(controller)
        return self._merit.penalised(loop, self._merit.peak_scalings(loop))[0]

    def _best_stable(self, controllers: list[StateSpace]) -> StateSpace:
        for controller in sorted(controllers, key=self._cost)[:6]:
            if ClosedLoop(self._plant, controller).stable:
                return controller
        raise InputError("No controller of this kind stabilises the model.")

    def _first_order(self) -> Iterator[Candidate]:
        """Owens's proportional law with integral action beside it, which gives each loop two chosen poles."""
        plant, simple = self._plant, approximate_model(self._plant.to_state_space())
        count, controllers, inertia = len(simple.b0), [], simple.b0 * (plant.dt or 1)
        for speed, share in product(self._case.crossover_rad_s * np.geomspace(0.5, 4, 10), (0.1, 0.25, 0.5, 1)):
            direct, integral = inertia * speed * (1 + share) - simple.b1, inertia * speed**2 * share
            names = {"inputs": plant.outputs, "outputs": plant.inputs}
            controller = StateSpace(np.zeros((count, count)), np.eye(count), integral, direct, **names)  # type: ignore[arg-type]
            controllers.append(controller.to_discrete_bilinear(plant.dt) if plant.dt else controller)
        change = "Use a full PI matrix from the plant's first-order approximation"
        settings = {"b0": plain(simple.b0), "b1": plain(simple.b1)}
        yield Candidate("first_order", change, 4 + count / 4, self._best_stable(controllers), settings)

    def _lqg(self) -> Iterator[Candidate]:
        if self._case.profile:
            raise InputError("LQG with integrators needs inputs that can hold every output.")
        designer, case, controllers = LqgDesigner(self._plant), self._case, list[StateSpace]()

        def cost(logs: Floats) -> float:
            speed, share, ratio, lean = np.exp(logs)
            scale = balanced * (case.output_scale / balanced) ** np.log(lean)
            controllers.append(designer.controller(speed * case.crossover_rad_s, share, ratio, scale))
            return self._cost(controllers[-1])

        # The last number leans the outputs' weights from balanced couplings towards their usual steps.
        balanced = 1 / unit_free_scales(self._plant.frequency_response(case.crossover_rad_s)[0])[0]
        balanced *= np.exp(np.log(case.output_scale / balanced).mean())
        start = min((np.log([speed, 0.25, 5, 1.6]) for speed in np.geomspace(0.4, 4, 6)), key=cost)
        bounds = np.log([(0.1, 10), (0.03, 1), (1, 30), (0.7, 5)])
        options = {"maxfev": 60, "initial_simplex": np.vstack([start, start + np.diag([0.3, 0.5, 0.6, 0.4])])}
        optimize.minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)
        settings = {"feedforward": {key: plain(value) for key, value in vars(designer.feedforward()).items()}}
        change = "Use an LQG controller with double integrators, a Kalman filter and feedforward"
        yield Candidate("lqg", change, 8, self._best_stable(controllers), settings)
