"""A fault's life: it is raised, thought about again, and cleared or taken as the reference."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.drift.adaptive import adaptation, bank
from estimators.drift.adaptive.diagnosis import Suspects, isolate
from estimators.drift.adaptive.events import Deviation, Event, Policy
from estimators.drift.adaptive.expectation import Comparison
from estimators.drift.adaptive.model import Model
from estimators.drift.adaptive.regression import filled
from estimators.drift.adaptive.state import Fault, State

# Beyond this many alarms at once, further signals join the last.
_MOST_ALARMS = 4
# Twice the log-likelihood ratio by which another signal must be the better explanation, for an alarm to be corrected.
_CLEARER_BY = 3.0
_MOST_GAIN = 3.0
# Jumps of which a steady offset explains this share are that offset.
_OFFSET_FROM = 0.8
# A slow change that has been told within so many days is no news. Its item gets the new total, with no alarm.
_NEWS_DAYS = 30
# A lasting change has gone when this share of it is left. Noise is back to normal under this factor.
_GONE_AT, _QUIET_AGAIN = 1 / 3, 1.3


@dataclass(frozen=True)
class Moment:
    """A row, and the signals that are known in it."""

    row: int
    time_ns: int
    known: Mask


@dataclass
class Ledger:
    """It changes `state`, replaces `model`, and gathers the events."""

    model: Model
    state: State
    policy: Policy
    events: list[Event] = field(default_factory=list)

    def _recent(self, hidden: Mask) -> Comparison:
        """A row for each length of average."""
        return self.model.now.compare(self.state.recent_features(self.model), hidden)

    def _isolate(self, test: int, hidden: Mask, suspect: Mask) -> Suspects:
        model = self.model
        features = self.state.recent_features(model)[test : test + 1]
        variance, limits = model.now.regression.weights().variance, model.limits[test] * self.policy.limit
        return isolate(lambda mask: model.now.compare(features, mask), variance, limits, hidden, suspect)

    def _isolate_slow(self, hidden: Mask, suspect: Mask) -> Suspects:
        model, changes = self.model, self.state.changes
        features, variance = adaptation.slow_features(model)[None], model.at_first.regression.weights().variance
        limits = adaptation.slow_limits(model, changes) * self.policy.limit
        return isolate(
            lambda mask: adaptation.against_original(model, changes, features, mask), variance, limits, hidden, suspect
        )

    def open(self, at: Moment, by_test: Floats, strength: Floats) -> None:
        """`by_test` and `strength` are those of the trusted signals, of which one has been over its limit for long."""
        state, limit = self.state, self.policy.limit
        hidden, loudest = state.distrusted() | ~at.known, int(strength.argmax())
        slow, view, test = by_test[:, loudest].max() < strength[loudest], bank.RELATION, bank.LONG
        if slow:
            suspects = self._isolate_slow(hidden, strength > limit / 2)
        elif by_test[bank.RELATIONS].max() > limit:
            test = max(int(by_test[bank.RELATIONS].max(axis=1).argmax()), bank.SHORT)
            suspects = self._isolate(test, hidden, strength > limit / 2)
        else:
            view, test = int(bank.VIEWS[by_test[:, loudest].argmax()]), bank.SHORT
            own = by_test[view == bank.VIEWS].max(axis=0)
            if view == bank.SPREAD:
                # Noise in one signal is noise in the residuals of all that lean on it, but most in its own.
                own = np.where(own > limit / 2, limit + state.recent_jumps(self.model)[bank.MIDDLE], 0)
            signals = [each for each in np.argsort(-own, kind="stable").tolist() if own[each] > limit / 2]
            suspects = Suspects(signals[:1] if view == bank.SPREAD else signals, [], own)
        signals = suspects.signals
        if view == bank.SPREAD and self._is_offset(signals[0], hidden):
            view, test = bank.RELATION, bank.MIDDLE
        gain = float(np.clip(limit / max(strength[signals].max(), 1e-9), 1, _MOST_GAIN))
        fault = Fault(state.faults_so_far, signals, [view] * len(signals), at.time_ns, bool(slow), gain=gain)
        hidden[signals] = True
        left = state.changes.total[signals[0]] + self._recent(hidden).residual[test, signals[0]]
        fault.quiet = bool(view != bank.SPREAD and abs(left) < abs(state.changes.reported[signals[0]]) / 2)
        alarms = [each for each in state.faults if not each.quiet]
        told_ns = max((each.raised_ns for each in state.lasting if each.signals[0] == signals[0]), default=None)
        if slow and told_ns is not None and at.time_ns - told_ns < _NEWS_DAYS * self.model.day_ns and not fault.quiet:
            state.faults.append(fault)
            self.accept(at, fault)
        elif alarms and not fault.quiet and self._is_part_of(alarms, view):
            alarms[-1].signals, alarms[-1].views = alarms[-1].signals + signals, alarms[-1].views + fault.views
        else:
            self._add(at, fault, test, state.above_since_ns, suspects.rivals)
        self._set_aside(at, unlearn=not slow)

    def _is_offset(self, signal: int, hidden: Mask) -> bool:
        """A step in a signal that is allowed to wander shows first in its jumps, and is no noise."""
        usual_share = 1 - self.model.noise.correlation[signal]
        offset = usual_share * abs(self._recent(hidden).residual[bank.MIDDLE, signal])
        jump = self.state.recent_jumps(self.model)[bank.MIDDLE, signal] * self.model.noise.jump[signal]
        return bool(offset > _OFFSET_FROM * jump)

    def _is_part_of(self, alarms: list[Fault], view: int) -> bool:
        """A change that spreads is one fault. A second one begins after the other signals have been calm."""
        same_excursion = view == alarms[-1].views[0] == bank.LEVEL
        return not self.state.calm_since_raise or same_excursion or len(alarms) >= _MOST_ALARMS

    def _add(
        self, at: Moment, fault: Fault, test: int, since_ns: int, rivals: list[int], corrects: int | None = None
    ) -> None:
        self.state.faults.append(fault)
        self.state.faults_so_far += 1
        if fault.quiet:
            self._return(at, fault.signals)
        else:
            self.state.today.alarms += 1
            deviations = self._deviations(at, fault, test)
            self.events.append(
                Event(at.row, "raised", fault.number, since_ns, deviations, fault.slow, rivals, corrects)
            )

    def _deviations(self, at: Moment, fault: Fault, test: int) -> list[Deviation]:
        model, state, lead = self.model, self.state, fault.signals[0]
        found = self._recent(state.distrusted() | ~at.known)
        if not fault.slow:
            # A long average lags, so the size is that of the shortest in which the change stands out.
            clear = (
                each for each in range(bank.SHORT, test) if abs(found.residual[each, lead]) > model.limits[each, lead]
            )
            test = next(clear, test)
        sizes = {"relation": found.residual[test] + fault.slow * state.changes.total, "level": found.excess[test]}
        return self._described(fault, test, sizes["level" if fault.views[0] == bank.LEVEL else "relation"])

    def _described(self, fault: Fault, test: int, sizes: Floats, *, lasted: bool = False) -> list[Deviation]:
        features = self.model.features
        measured = features.mean + features.deviation * self.state.recent_features(self.model)[test, : len(sizes)]
        noise = self.state.recent_jumps(self.model)[max(test, bank.MIDDLE)] * self.state.changes.jump_factor
        return [
            Deviation(signal, "spread", measured[signal], noise[signal])
            if view == bank.SPREAD
            else Deviation(
                signal,
                "level" if view == bank.LEVEL and not lasted else "relation",
                measured[signal],
                sizes[signal] * features.deviation[signal],
            )
            for signal, view in zip(fault.signals, fault.views, strict=True)
        ]

    def _set_aside(self, at: Moment, *, unlearn: bool) -> None:
        self.state.above_ns, self.state.calm_since_raise = 0, False
        if unlearn:
            self.model = adaptation.without_faults(self.model, self.state)
        self._start_averages_again(at)

    def _start_averages_again(self, at: Moment) -> None:
        """The trusted signals' averages hold what the faulty ones did to them."""
        model, state, trusted = self.model, self.state, ~self.state.distrusted()
        found, averages = self._recent(~trusted | ~at.known), state.averages.copy()
        again, before = (
            found.residual / bank.widened(model.limits[bank.RELATIONS], found.doubt),
            averages[bank.RELATIONS],
        )
        again = np.clip(again, np.minimum(before, 0), np.maximum(before, 0))
        averages[bank.RELATIONS, trusted], averages[bank.SPREADS, trusted] = again[:, trusted], 0
        state.averages = averages
        state.forget_residual()
        state.today.peaks = state.today.peaks * ~trusted
        adaptation.measure_slow_change(model, state)

    def think_again(self, at: Moment) -> bool:
        """Signals that imply each other are told apart only as a fault grows. Gives whether an alarm was corrected."""
        model, state = self.model, self.state
        for fault in reversed(state.faults):
            old = fault.signals[0]
            if fault.quiet or fault.slow or fault.views[0] != bank.RELATION or not at.known[old]:
                continue
            hidden = state.distrusted()
            hidden[fault.signals] = False
            suspects = self._isolate(bank.MIDDLE, hidden | ~at.known, at.known)
            new = suspects.signals[0]
            if len(suspects.signals) > 1 or suspects.evidence[new] ** 2 - suspects.evidence[old] ** 2 <= _CLEARER_BY:
                continue
            hidden[new] = True
            sizes = self._recent(hidden | ~at.known).residual[bank.MIDDLE] / model.limits[bank.MIDDLE]
            if abs(sizes[new]) > self.policy.limit > 2 * abs(sizes[old]):
                self.close(at, fault)
                state.averages[bank.MIDDLE, new] = np.clip(sizes[new], -2, 2)
                correction = Fault(state.faults_so_far, [new], [bank.RELATION], at.time_ns)
                self._add(at, correction, bank.MIDDLE, fault.raised_ns, suspects.rivals, old)
                self._set_aside(at, unlearn=True)
                return True
        return False

    def close(self, at: Moment, fault: Fault) -> None:
        state = self.state
        state.faults.remove(fault)
        if not fault.quiet and fault.number < state.faults_so_far:
            self.events.append(Event(at.row, "cleared", fault.number))
        state.averages = state.averages.copy()
        state.forget_residual()
        if not fault.slow:
            # For a slow one they are what says that the signal has come back.
            state.averages[:, fault.signals] = 0
        adaptation.measure_slow_change(self.model, state)

    def accept(self, at: Moment, fault: Fault) -> None:
        """The fault becomes the reference for further ones."""
        model, state, changes = self.model, self.state, self.state.changes
        own = fault.mask(model)
        hidden, centre = state.distrusted(), model.recent.centre
        shift = filled(state.recent[bank.LONG, : len(centre)], model.now.regression.weights(hidden & ~own))
        # A slow change has been followed already, and days measure it better than hours do.
        features = adaptation.slow_features(model) if fault.slow else centre + shift
        further = adaptation.against_original(model, changes, features[None], hidden).residual[0]
        lead, total = fault.signals[0], changes.reported + further
        # A change that leaves nothing worth telling was a way back to the original behaviour.
        worth_telling = abs(total[lead]) > _GONE_AT * min(model.limits[bank.LONG, lead], model.slow_limits[lead])
        stands = not fault.quiet and (worth_telling or fault.slow or fault.views[0] == bank.SPREAD)
        reported = np.where(own, total * stands, changes.reported)
        deviations = self._described(fault, bank.LONG, reported, lasted=True)
        jump_factor = changes.jump_factor.copy()
        for each in deviations:
            jump_factor[each.signal] = max(each.size, 1) if each.kind == "spread" else jump_factor[each.signal]
        state.changes = replace(changes, reported=reported, jump_factor=jump_factor)
        if not fault.slow:
            self.model = adaptation.moved(model, state, shift, fault.signals)
        self.close(at, fault)
        state.averages[:, fault.signals] = 0
        self._start_averages_again(at)
        if not stands:
            self._return(at, fault.signals)
        else:
            state.lasting = [*(other for other in state.lasting if other.signals[0] != fault.signals[0]), fault]
            self.events.append(Event(at.row, "lasted", fault.signals[0], fault.raised_ns, deviations, fault.slow))

    def notice_returns(self, at: Moment) -> None:
        """Adaptation has followed a lasting change back, or the noise has gone."""
        state, changes = self.state, self.state.changes
        trusted = at.known & ~state.distrusted()
        now = _QUIET_AGAIN * state.recent_jumps(self.model)[bank.LONG] * changes.jump_factor
        jump_factor = np.where(trusted, np.clip(now, 1, changes.jump_factor), changes.jump_factor)
        state.changes = replace(changes, jump_factor=jump_factor)
        quiet, back = now < _QUIET_AGAIN**2, np.abs(changes.total) <= _GONE_AT * np.abs(changes.reported)
        for fault in list(state.lasting):
            if (trusted & (quiet if fault.views[0] == bank.SPREAD else back))[fault.signals[0]]:
                self._return(at, fault.signals[:1])
                kept = [signal for other in state.lasting for signal in other.signals]
                state.changes = replace(state.changes, reported=state.changes.reported * np.isin(range(len(now)), kept))
                adaptation.measure_slow_change(self.model, state)

    def _return(self, at: Moment, signals: list[int]) -> None:
        self.events += [Event(at.row, "returned", signal) for signal in self.state.lasting_signals if signal in signals]
        self.state.lasting = [fault for fault in self.state.lasting if fault.signals[0] not in signals]
