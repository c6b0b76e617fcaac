"""From single cycles to alarms, which need agreement over cycles."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from estimators.vessel.balance import LEAKS
from estimators.vessel.cycles import Signal
from estimators.vessel.gas import diameter_mm
from estimators.vessel.leaks import CLOG, TOLD_APART_LOG_RATIO, hole_interval_mm
from estimators.vessel.supervision import POSITIONS
from monitoring.contract import Call, Condition, Priority, Statement
from monitoring.monitors.vessel.model import Observation, VesselModel
from monitoring.monitors.vessel.settings import VesselSettings
from sensors.signals.timebase import DAY_NS

_AGREEING, _OF_THE_LAST, _REMEMBERED = 3, 4, 48
_LARGE_LOG_RATIO = 50.0
_WAYS = {
    "atmosphere": "to the atmosphere",
    "nitrogen_net": "from the nitrogen net",
    "injection_line": "to and from the injection line",
}
_INSPECT = {
    "atmosphere": "Check the vent valve's seat and the inlet valve's seal.",
    "nitrogen_net": "Check the seat of the pressure valve, and of any other valve from the net.",
    "injection_line": "Gas from the line flows into the vented vessel, and air in it can start a fire. "
    "Check the flow valve's seat.",
}


@dataclass(frozen=True)
class Remembered:
    """A judged cycle, with an entry for each kind of leak in each list."""

    time_ns: int
    verdict: str
    log_ratios: list[float]
    areas_mm2: list[float]
    errors_mm2: list[float]


@dataclass
class Agreement:
    """`kind` is the leak that is in alarm, which is kept until another is clearly more likely."""

    cycles: list[Remembered] = field(default_factory=list)
    kind: str = ""


class Alarms:
    def __init__(self, name: str, settings: VesselSettings, model: VesselModel) -> None:
        self._name, self._settings, self._model, self._tags = name, settings, model, settings.tags.logged

    def calls(self, seen: Observation, agreement: Agreement) -> list[Call]:
        """Adds the cycle to `agreement`."""
        calls = [self._data_quality(seen), *self._following(seen)]
        if seen.test:
            evidence = [seen.test.evidence[kind] for kind in LEAKS]
            numbers = ([getattr(each, key) for each in evidence] for key in ("log_ratio", "size", "size_error"))
            agreement.cycles = [
                *agreement.cycles[1 - _REMEMBERED :],
                Remembered(seen.time_ns, seen.test.verdict, *numbers),
            ]
            calls += [*self._leaks(seen, agreement), self._clog(seen, agreement)]
        # A leak upsets the loops too, and one fault is to give one alarm.
        if np.isfinite(seen.injection.wander).all() and not (seen.test and seen.test.verdict in LEAKS):
            calls.append(self._control(seen))
        return calls

    def _leaks(self, seen: Observation, agreement: Agreement) -> list[Call]:
        def hole_mm(cycle: Remembered) -> float:
            return diameter_mm(cycle.areas_mm2[LEAKS.index(cycle.verdict)]) if cycle.verdict in LEAKS else -1

        settings, recent = self._settings, agreement.cycles[-_OF_THE_LAST:]
        leaking = [cycle for cycle in recent if hole_mm(cycle) >= settings.least_hole_mm]
        large = hole_mm(recent[-1]) >= settings.large_hole_mm and max(recent[-1].log_ratios) > _LARGE_LOG_RATIO
        before = agreement.kind
        if not any(cycle.verdict in LEAKS for cycle in recent[-_AGREEING:]):
            agreement.kind = ""
        elif leaking and leaking[-1] is recent[-1] and (large or len(leaking) >= _AGREEING):
            pooled = dict(zip(LEAKS, np.sum([cycle.log_ratios for cycle in leaking], axis=0), strict=True))
            best = max(LEAKS, key=pooled.__getitem__)
            if not before or pooled[best] > pooled[before] + 3 * TOLD_APART_LOG_RATIO:
                agreement.kind = best
        calls = (
            [Call(f"leak {_WAYS[before]}", "medium", Condition.ABSENT, 1, 1)]
            if before not in ("", agreement.kind)
            else []
        )
        if agreement.kind not in ("", before):
            rivals = [
                k for k in LEAKS if k != agreement.kind and pooled[k] > pooled[agreement.kind] - TOLD_APART_LOG_RATIO
            ]
            priority: Priority = "high" if "injection_line" in (agreement.kind, *rivals) else "medium"
            statement = self._about_leak(seen, agreement, leaking, rivals)
            calls.append(Call(f"leak {_WAYS[agreement.kind]}", priority, Condition.PRESENT, 1, 1, statement))
        return calls

    def _about_leak(
        self, seen: Observation, agreement: Agreement, leaking: list[Remembered], rivals: list[str]
    ) -> Statement:
        kind, index = agreement.kind, LEAKS.index(agreement.kind)
        area, error = leaking[-1].areas_mm2[index], leaking[-1].errors_mm2[index]
        low, high = hole_interval_mm(area, error)
        flow_kg_h = 3600 * area * seen.flux_kg_s[index]
        text = (
            f"{self._name} leaks {_WAYS[kind]} through about {diameter_mm(area):.1f} mm ({low:.2f} to {high:.2f}), "
            f"seen in {len(leaking)} of the last {min(len(agreement.cycles), _OF_THE_LAST)} cycles. It "
            f"{'takes in' if flow_kg_h > 0 else 'loses'} about {abs(flow_kg_h):.{int(abs(flow_kg_h) < 10)}f} kg of "
            f"nitrogen an hour. {describe_trend(agreement.cycles, index)} {_INSPECT[kind]}"
        )
        for rival in rivals:
            text += f" The data cannot tell this from a leak {_WAYS[rival]}. If it is that: {_INSPECT[rival]}"
        return Statement(text, (self._tags[Signal.pressure],))

    def _clog(self, seen: Observation, agreement: Agreement) -> Call:
        assert seen.test is not None
        count = sum(cycle.verdict == CLOG for cycle in agreement.cycles[-_OF_THE_LAST:])
        if seen.test.verdict != CLOG or count < _AGREEING:
            return Call("vent valve clogged", "low", Condition.MARGINAL if count else Condition.ABSENT, 1, 1)
        text = (
            f"The vent valve of {self._name} has lost about {100 * seen.test.evidence[CLOG].size:.0f} % of its "
            f"opening, seen in {count} of the last {min(len(agreement.cycles), _OF_THE_LAST)} cycles. "
            "Clean it and its filter."
        )
        tags = self._tags[Signal.vent_valve], self._tags[Signal.pressure]
        return Call("vent valve clogged", "low", Condition.PRESENT, 1, 1, Statement(text, tags))

    def _control(self, seen: Observation) -> Call:
        model, wander = self._model, np.array(seen.injection.wander)
        worse = [
            (signal, times)
            for signal, times, over in zip(
                (Signal.mass, Signal.pressure), wander / model.usual_wander, wander > model.wander_limits, strict=True
            )
            if over
        ]
        what = " and ".join(f"the {signal.name} wanders {times:.1f} times as much" for signal, times in worse)
        text = (
            f"The control of {self._name} has been worse for {_AGREEING} injections: {what} as when healthy. "
            "Switch to the back-up controller, and check the tuning and the valves."
        )
        statement = Statement(text, tuple(self._tags[signal] for signal, _ in worse))
        return Call("control worse", "medium", Condition(bool(worse)), _AGREEING, _AGREEING, statement)

    def _following(self, seen: Observation) -> list[Call]:
        calls = []
        for (valve, position), error, limit in zip(
            POSITIONS.items(), seen.following, self._model.following_limits, strict=True
        ):
            if np.isfinite(error + limit):
                words, tags = valve.name.replace("_", " "), (self._tags[position], self._tags[valve])
                text = (
                    f"The {words} of {self._name} does not follow its demand: its position {tags[0]} lay {error:.0f} % "
                    f"from {tags[1]}. Check the position signal for saturation, and then the positioner."
                )
                condition = Condition(bool(error > limit))
                calls.append(Call(f"{words} does not follow", "medium", condition, 2, _AGREEING, Statement(text, tags)))
        return calls

    def _data_quality(self, seen: Observation) -> Call:
        tags = tuple(self._tags[signal] for signal in seen.troubled)
        cause = f"{', '.join(tags)} was {seen.trouble}" if tags else seen.trouble
        text = (
            f"{self._name} could not be judged for {_AGREEING} cycles. In the last one, {cause}. Check the instruments "
            "and their link to the historian. If the vessel has been changed, choose a new healthy period."
        )
        return Call("data quality", "low", Condition(seen.test is None), _AGREEING, 1, Statement(text, tags))


def describe_trend(cycles: list[Remembered], index: int) -> str:
    """Over the cycles since the leak was last absent three times in a row."""
    leaking = [cycle.verdict in LEAKS for cycle in cycles]
    start = max((row for row in range(_AGREEING, len(cycles)) if not any(leaking[row - _AGREEING : row])), default=0)
    points = [(c.time_ns / DAY_NS, diameter_mm(c.areas_mm2[index])) for c in cycles[start:] if c.verdict in LEAKS]
    if len(points) < _AGREEING:
        return "It is new, so it has no trend yet."
    days, holes = np.array(points).T
    line = stats.linregress(days - days[0], holes)
    if not line.pvalue < 0.05 or abs(holes[-1] - holes[0]) < 0.05:
        return "The hole shows no growth so far."
    return f"The hole {'grows' if line.slope > 0 else 'shrinks'} by about {abs(line.slope):.2g} mm a day."
