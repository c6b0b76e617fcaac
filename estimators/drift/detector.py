"""The drift detector `residuals`, which does not adapt.

Each signal gives three residuals: its distance from its healthy level, from what the other signals imply now, and from
what a predictor with everyone's recent past expects. Each is tested for a change in level, the last also in spread.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.drift import evidence
from estimators.drift.filters import high_pass, moving_average, slow_share, wander_variance, window_variance, with_past
from estimators.drift.relations import FOLDS, Relations, contiguous_folds, learn_relations, moments
from estimators.drift.verdicts import Cause, Scores, healthy_limit

_LAGS = 3
_RECENT_WINDOW = 16
_HIGH_PASS_WINDOW = 12
# A signal with this share of slow variance wanders: its healthy level says little about its later level.
_WANDERS_FROM = 0.45
# Wandering signals correlate by chance, so a relation counts only where their quick movements show it too.
_RELATED_FROM = 0.5
# The variance allowed for wander grows like a random walk's, up to this many healthy periods.
_WANDER_PERIODS = 30
_LIMIT_MARGIN = 2.5
# In healthy deviations. Three signals this far out are an upset of the whole unit.
_FAR = 6.0
_MOST_CAUSES = 4
# Certain but small changes take the score beyond this only ever more slowly, and never to the limit.
_KNEE = 0.8


@dataclass
class DetectorState:
    """What the filters carry from one piece of a record to the next."""

    rows_seen: int
    last_row: Floats
    last_high_pass: Floats
    unseen: Floats
    past: Floats
    recent: Floats
    level_averages: Floats
    spread_averages: Floats


@dataclass
class Detector:
    """Arrays over residuals have three blocks of a column a signal: level, relation and predictor."""

    healthy_rows: int
    mean: Floats
    deviation: Floats
    wanders: Mask
    related: Mask
    interpolated: Mask
    quick_deviation: Floats
    static: Relations
    predictor: Relations
    residual_scale: Floats
    wander_variance: Floats
    offset_variance: Floats
    level_variances: Floats
    spread_energy: Floats
    spread_samples: Floats
    limit: float = 1.0

    def start(self) -> DetectorState:
        return _fresh_state(len(self.mean))

    def score(self, rows: Floats, after_gap: Mask, state: DetectorState) -> tuple[Scores, DetectorState]:
        """`after_gap` marks the rows that do not follow the row before in time."""
        standard = (rows - self.mean) / self.deviation
        quick, state = _quick_part(standard, after_gap, self.wanders, state)
        stacked, past = with_past(np.where(self.interpolated, 0, quick / self.quick_deviation), after_gap, state.past)
        static, static_lost = self.static.residuals(standard)
        dynamic, dynamic_lost = self.predictor.residuals(stacked)
        dynamic[:, self.interpolated] = np.nan
        residuals = np.hstack([standard, static, dynamic]) / self.residual_scale
        periods = (state.rows_seen + np.arange(len(rows))) / self.healthy_rows
        state = replace(state, past=past, rows_seen=state.rows_seen + len(rows))
        return self._judge(standard, residuals, static_lost, dynamic_lost, periods, state)

    def _judge(
        self,
        standard: Floats,
        residuals: Floats,
        static_lost: Floats,
        dynamic_lost: Floats,
        periods: Floats,
        state: DetectorState,
    ) -> tuple[Scores, DetectorState]:
        """`periods` is each row's age in healthy periods. The `lost` shares are those of `Relations.residuals`."""
        count, signals = standard.shape
        recent = moving_average(np.nan_to_num(standard), _RECENT_WINDOW, state.recent)
        allowance = (1 + np.minimum(periods, _WANDER_PERIODS))[:, None] * self.wander_variance
        # A relation is less sure the further it is carried beyond the data that it was learned from.
        leverage = self.static.leverage(np.where(np.isnan(standard), 0, recent) * self.related)
        allowance[:, signals : 2 * signals] += self.offset_variance * leverage * self.related
        doubt = np.hstack([np.zeros_like(static_lost), static_lost * (1 + allowance[:, :signals]), dynamic_lost])
        level, level_averages = evidence.level_evidence(
            residuals, self.level_variances, allowance, doubt, state.level_averages
        )
        innovations = np.where(dynamic_lost > 0.2, np.nan, residuals[:, 2 * signals :])
        spread, spread_averages, variance_ratio = evidence.spread_evidence(
            innovations, self.spread_energy, self.spread_samples, state.spread_averages
        )
        by_test = np.hstack([level.severe, spread.severe]).reshape(count, 4, signals)
        by_signal = by_test.max(axis=1)
        any_change = np.hstack([level.any_change, spread.any_change]).reshape(count, 4, signals).max(axis=1)
        blind = np.isnan(standard).all(axis=1)
        severity = np.where(blind, np.nan, np.linalg.norm(by_signal, axis=1) / self.limit)
        slight = np.linalg.norm(any_change, axis=1) / self.limit
        slight = np.where(slight > _KNEE, 1 - (1 - _KNEE) * _KNEE / np.maximum(slight, _KNEE), slight)

        def causes(row: int) -> list[Cause]:
            # The recent average lags a large step, and a single sample is too noisy for a small one.
            now = np.where(np.abs(standard[row] - recent[row]) > 3, standard[row], recent[row])
            now[np.isnan(standard[row])] = np.nan
            return self._explain(by_test[row], now, variance_ratio[row])

        state = replace(state, recent=recent[-1], level_averages=level_averages, spread_averages=spread_averages)
        return Scores(np.maximum(severity, slight), severity, by_signal.argmax(axis=1), causes), state

    def _explain(self, by_test: Floats, now: Floats, variance_ratio: Floats) -> list[Cause]:
        """Strongest first. One wrong signal disturbs the relations of all others, so each is set aside once named."""
        signals = len(now)
        distance = np.nan_to_num(np.abs(now))
        far = [signal for signal in np.argsort(-distance, kind="stable").tolist() if distance[signal] > _FAR]
        if len(far) >= 3 and np.count_nonzero(by_test.max(axis=0)[far] > self.limit) >= 3:
            # In an upset of the whole unit, such as a stop, the healthy relations imply nonsense.
            found = self.mean + self.deviation * now
            return [Cause(signal, "level", found[signal], self.mean[signal]) for signal in far[:_MOST_CAUSES]]
        strength = by_test.max(axis=0)
        before = self.static.residuals(now[None])[0][0]
        remaining = now.copy()
        causes: list[Cause] = []
        for signal in np.argsort(-strength, kind="stable").tolist():
            if causes and (len(causes) == _MOST_CAUSES or strength[signal] < max(self.limit / 2, strength.max() / 50)):
                break
            residual, lost = (part[0, signal] for part in self.static.residuals(remaining[None]))
            own_level, relation, movement, spread = by_test[:, signal]
            if causes and abs(residual) < abs(before[signal]) / 2 and self.related[signal]:
                if own_level < self.limit:
                    continue
                relation = movement = spread = 0
            found = self.mean[signal] + self.deviation[signal] * now[signal]
            shifted = abs(residual) > 1.5 * self.residual_scale[signals + signal]
            if max(own_level, relation) < min(max(movement, spread), self.limit) / 2 and not shifted:
                wider = variance_ratio[signal] > 1.5
                causes.append(Cause(signal, "spread" if wider else "movement", np.sqrt(variance_ratio[signal]), 1.0))
            elif self.related[signal] and relation > own_level and own_level < 10 * self.limit:
                off = residual / np.sqrt(self.static.precision[signal, signal] * (1 - lost))
                causes.append(Cause(signal, "relation", found, found - off * self.deviation[signal]))
            else:
                causes.append(Cause(signal, "level", found, self.mean[signal]))
            remaining[signal] = np.nan
        return causes


def _fresh_state(signals: int) -> DetectorState:
    return DetectorState(
        rows_seen=0,
        last_row=np.full(signals, np.nan),
        last_high_pass=np.zeros(signals),
        unseen=np.zeros(signals),
        past=np.full((_LAGS, signals), np.nan),
        recent=np.zeros(signals),
        level_averages=np.zeros((len(evidence.LEVEL_WINDOWS), 3 * signals)),
        spread_averages=np.ones((len(evidence.SPREAD_WINDOWS), signals)),
    )


def _quick_part(standard: Floats, after_gap: Mask, slow: Mask, state: DetectorState) -> tuple[Floats, DetectorState]:
    """The signals, with the `slow` ones high-passed."""
    passed = high_pass(standard, after_gap, _HIGH_PASS_WINDOW, state.last_row, state.last_high_pass)
    # After an outage the filter lacks the steps that it missed, and is out of line with the others until they fade.
    unseen = moving_average(np.isnan(standard).astype(float), _HIGH_PASS_WINDOW, state.unseen)
    quick = np.where(slow, np.where(unseen > 0.03, np.nan, passed), standard)
    return quick, replace(state, last_row=standard[-1], last_high_pass=passed[-1], unseen=unseen[-1])


def _root_mean_square(rows: Floats) -> Floats:
    known = np.maximum((~np.isnan(rows)).sum(axis=0), 1)
    return np.maximum(np.sqrt(np.nansum(rows**2, axis=0) / known), 1e-3)


def _find_interpolated(standard: Floats) -> Mask:
    """Signals that a historian drew as straight lines. They have no noise to learn, and every bend would be a fault."""
    bends = np.abs(np.nan_to_num(np.diff(standard, 2, axis=0), nan=np.inf))
    moves = np.mean(np.diff(standard, axis=0) != 0, axis=0) > 0.3
    return moves & (np.quantile(bends, 0.9, axis=0, method="lower") < 0.01)


def _find_related(standard: Floats, after_gap: Mask, wanders: Mask) -> Mask:
    signals = standard.shape[1]
    quick, _ = _quick_part(standard, after_gap, np.ones(signals, bool), _fresh_state(signals))
    _, covariance = moments(moving_average(np.nan_to_num(quick), 4))
    deviation = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = np.abs(covariance / np.outer(deviation, deviation)) - np.eye(signals)
    # Signals that wander together, closer than chance brings them, are related even where noise hides their steps.
    _, together = moments(standard)
    follows = (np.abs(together - np.diag(np.diag(together))) > 0.98).any(axis=1) & (correlation.max(axis=1) > 0.2)
    return ~wanders | (correlation.max(axis=1) > _RELATED_FROM) | follows


def learn_detector(healthy: Floats, after_gap: Mask) -> Detector:
    """Every column must vary. All scales and the limit come from stretches that were held out of each fit."""
    count, signals = healthy.shape
    mean, deviation = np.nanmean(healthy, axis=0), np.nanstd(healthy, axis=0)
    standard = (healthy - mean) / deviation
    wanders = slow_share(standard) > _WANDERS_FROM
    interpolated = _find_interpolated(standard)
    related = _find_related(standard, after_gap, wanders)
    quick, state = _quick_part(standard, after_gap, wanders, _fresh_state(signals))
    quick_deviation = _root_mean_square(quick)

    level = standard.copy()
    for fold in contiguous_folds(count):
        level[fold] -= moments(np.delete(standard, fold, axis=0))[0]
    static, static_residuals, static_lost = learn_relations(standard, signals, related)
    stacked, _ = with_past(np.where(interpolated, 0, quick / quick_deviation), after_gap, state.past)
    predictor, dynamic_residuals, dynamic_lost = learn_relations(stacked, signals)
    dynamic_residuals[:, interpolated] = np.nan
    residuals = np.hstack([level, static_residuals, dynamic_residuals])
    scale = _root_mean_square(residuals)
    residuals /= scale

    spread_energy, spread_samples = evidence.learn_spread(residuals[:, 2 * signals :])
    detector = Detector(
        healthy_rows=count,
        mean=mean,
        deviation=deviation,
        wanders=wanders,
        related=related,
        interpolated=interpolated,
        quick_deviation=quick_deviation,
        static=static,
        predictor=predictor,
        residual_scale=scale,
        wander_variance=wander_variance(residuals),
        offset_variance=window_variance(residuals[:, signals : 2 * signals], count // FOLDS) / FOLDS,
        level_variances=evidence.learn_level_variances(residuals),
        spread_energy=spread_energy,
        spread_samples=spread_samples,
    )
    state, severities = detector.start(), []
    for rows in np.array_split(np.arange(count), -(-count * signals // 200_000)):
        parts = standard[rows], residuals[rows], static_lost[rows], dynamic_lost[rows]
        scores, state = detector._judge(*parts, np.zeros(len(rows)), state)
        severities.append(scores.severity)
    return replace(detector, limit=healthy_limit(np.concatenate(severities), _LIMIT_MARGIN))
