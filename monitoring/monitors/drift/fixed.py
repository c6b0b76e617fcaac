"""The methods `residuals` and `pca`, which know only their healthy period."""

import numpy as np

from estimators.arrays import Mask
from estimators.drift.detector import Detector, learn_detector
from estimators.drift.pca import PcaDetector, learn_pca
from estimators.drift.verdicts import LASTING_SAMPLES, Cause, Scores
from monitoring.contract import Condition, Finding, Series, Statement, Step
from monitoring.monitors.drift.healthy import Healthy, listed
from monitoring.monitors.drift.settings import DriftSettings
from monitoring.monitors.drift.stored import DriftModel, DriftState
from monitoring.monitors.drift.wording import decimals_apart, short_period_notes
from sensors.signals.alignment import Aligned
from sensors.signals.timebase import describe_duration

_CLEAR_SAMPLES = 60
_CLEAR_BELOW = 0.7


def learn_fixed(settings: DriftSettings, healthy: Healthy, period: str) -> DriftModel:
    rows, scored = healthy.rows, healthy.scored
    kept = np.asarray(~np.isnan(rows.values[:, scored]).all(axis=1))
    values, after_gap = rows.values[kept][:, scored], (rows.after_gap | ~np.r_[True, kept[:-1]])[kept]
    detector = learn_pca(values) if settings.method == "pca" else learn_detector(values, after_gap)
    notes = [
        f"Learned {len(scored)} tags from {len(values):,} healthy rows, {period}.",
        *short_period_notes(*values.shape),
        *healthy.notes,
    ]
    if isinstance(detector, Detector):
        tags = np.array(healthy.alignment.tags, object)[scored]
        straight, wandering = tags[detector.interpolated].tolist(), tags[detector.wanders].tolist()
        notes += listed("These look interpolated by the historian, so their quick changes are not judged", straight)
        notes += listed(
            "These wandered when healthy, so only large or quick changes in their own level count", wandering
        )
    return DriftModel(healthy.alignment, healthy.tag_health(), scored, detector, notes)


def step_fixed(
    name: str, settings: DriftSettings, learned: DriftModel, state: DriftState, rows: Aligned
) -> Step[DriftState]:
    assert isinstance(learned.detector, Detector | PcaDetector)
    screened, health = learned.health.screen(rows, state.health, settings.data_quality_after_ns)
    usable = screened.values[:, learned.scored]
    scores, detector = learned.detector.score(usable, rows.after_gap, state.detector)  # type: ignore[arg-type]
    abnormal = scores.score > settings.limit
    columns = {
        "score": scores.score,
        "abnormal": abnormal,
        "valid": ~np.isnan(scores.score),
        "usable_tags": np.count_nonzero(~np.isnan(usable), axis=1),
        "main_tag": np.where(abnormal, np.array(learned.scored_tags, object)[scores.main_signal], ""),
    }
    findings = [*screened.findings, _finding(name, settings, learned, rows, scores, screened.just_stuck)]
    return Step(DriftState(state.alignment, health, detector), Series(rows.time_ns, columns), findings)


def _finding(
    name: str, settings: DriftSettings, learned: DriftModel, rows: Aligned, scores: Scores, just_stuck: Mask
) -> Finding:
    step_ns = learned.alignment.step_ns
    raise_ns = LASTING_SAMPLES * step_ns if settings.raise_after_ns is None else settings.raise_after_ns
    clear_ns = _CLEAR_SAMPLES * step_ns if settings.clear_after_ns is None else settings.clear_after_ns
    condition = np.select(
        [
            np.isnan(scores.score),
            (scores.score > settings.limit) & ~just_stuck,
            scores.severity < _CLEAR_BELOW * settings.limit,
        ],
        [Condition.UNKNOWN, Condition.PRESENT, Condition.ABSENT],
        Condition.MARGINAL,
    )

    def state_it(row: int) -> Statement:
        causes = scores.causes(row)
        named = [learned.scored_tags[cause.signal] for cause in causes]
        times = scores.score[row] / settings.limit
        lasted = f" and has been above it for {describe_duration(raise_ns)}" if raise_ns else ""
        advice = f"Check the instrument of {named[0]}, and then the process around it."
        if len(causes) > 2 and all(cause.kind == "level" for cause in causes):
            advice = "Several tags are far from normal at once: check whether the unit is stopped or upset."
        return Statement(
            f"{name} has left its healthy behaviour: {'; '.join(map(_describe, named, causes))}. "
            f"The score is {times:,.{int(times < 10)}f} times its limit{lasted}. {advice}",
            tuple(named),
        )

    return Finding("drift", settings.priority, rows.time_ns, condition, rows.span_ns, raise_ns, clear_ns, state_it)


def _describe(tag: str, cause: Cause) -> str:
    if cause.kind == "spread":
        return f"{tag} varies {cause.found:.1f} times as much as when healthy"
    if cause.kind == "movement":
        return f"{tag} moves in a way that it did not when healthy"
    decimals = decimals_apart(cause.found, cause.expected)
    found, expected = f"{cause.found:.{decimals}f}", f"{cause.expected:.{decimals}f}"
    against = f"the other tags imply {expected}" if cause.kind == "relation" else f"it was {expected} when healthy"
    return f"{tag} is {'high' if cause.found > cause.expected else 'low'} at {found}, where {against}"
