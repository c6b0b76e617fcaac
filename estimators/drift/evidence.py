"""Evidence for a change in the level or the spread of residuals, over several lengths of time."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.drift.filters import moving_average
from estimators.likelihood import level_log_ratio, spread_log_ratio

LEVEL_WINDOWS = (1, 4, 16, 64, 256)
SPREAD_WINDOWS = (16, 64, 256)
# Longer windows gather weak evidence for the score, but would keep an alarm up long after its fault.
_LONGEST_SEVERE_WINDOW = 64
# A spike enters the averages as at most this many deviations, so that they recover soon after a fault ends.
_CLIP = 4.0
# Added to a test's variance, these keep a certain but tiny change from counting as severe.
_TINY_LEVEL_VARIANCE = 0.05
_TINY_SPREAD = 0.02


@dataclass
class LogRatios:
    """Log-likelihood ratios, a column a residual: for any change, and for one large enough to matter."""

    any_change: Floats
    severe: Floats


def _estimation_factor(window: int, samples: int) -> float:
    """A variance is less certain the fewer windows the healthy period holds."""
    return 1 + 4 * window / samples


def learn_level_variances(residuals: Floats) -> Floats:
    """A row a window: the variance of the healthy residuals' average."""
    known = np.nan_to_num(residuals)
    share_known = np.maximum(np.mean(~np.isnan(residuals), axis=0), 0.01)
    return np.array(
        [
            np.maximum((moving_average(known, window) ** 2).mean(axis=0) / share_known, 0.5 / window)
            * _estimation_factor(window, len(known))
            for window in LEVEL_WINDOWS
        ]
    )


def level_evidence(
    residuals: Floats, variances: Floats, allowance: Floats, doubt: Floats, averages: Floats
) -> tuple[LogRatios, Floats]:
    """`allowance` is the variance of a healthy offset, and `doubt` that of a slow error caused by unknown inputs.

    `averages` has a row a window and is the state, which is returned for the next piece.
    """
    unknown = np.isnan(residuals)
    known = np.where(unknown, 0.0, residuals)
    bound = _CLIP * np.sqrt(1 + allowance)
    clipped = np.clip(known, -bound, bound)
    evidence = LogRatios(np.zeros_like(known), np.zeros_like(known))
    next_averages = np.empty_like(averages)
    doubtful = doubt.any()
    shorter: tuple[Floats, Floats] | None = None
    for index, (window, variance) in enumerate(zip(LEVEL_WINDOWS, variances, strict=True)):
        entering = known if window == 1 else clipped
        if doubtful:
            entering = entering * np.sqrt(variance / (variance + doubt))
        average = moving_average(entering, window, averages[index])
        next_averages[index] = average[-1]
        size = np.abs(average)
        np.maximum(evidence.any_change, level_log_ratio(size, variance + allowance), out=evidence.any_change)
        if window > _LONGEST_SEVERE_WINDOW:
            continue
        if shorter and window > 4:
            # A long average remembers a fault that is over. It counts only as far as the shorter one still agrees.
            size = np.minimum(size, np.maximum(np.sign(average) * shorter[0], 0) + np.sqrt(shorter[1]))
        severe = level_log_ratio(size, variance + allowance + _TINY_LEVEL_VARIANCE)
        np.maximum(evidence.severe, severe, out=evidence.severe)
        shorter = average, variance
    evidence.any_change[unknown] = evidence.severe[unknown] = 0
    return evidence, next_averages


def _energy(residuals: Floats) -> Floats:
    return np.minimum(residuals**2, _CLIP**2)


def learn_spread(residuals: Floats) -> tuple[Floats, Floats]:
    """The healthy energy of each residual, and by window how many independent samples its average is worth."""
    energy = _energy(residuals)
    usual = np.maximum(np.nansum(energy, axis=0) / np.maximum((~np.isnan(energy)).sum(axis=0), 1), 1e-6)
    relative = np.nan_to_num(energy / usual, nan=1.0)
    samples = []
    for window in SPREAD_WINDOWS:
        divergence = spread_log_ratio(np.maximum(moving_average(relative, window, 1.0), 1e-6), 2).mean(axis=0)
        samples.append(1 / (np.maximum(divergence, 1 / window) * _estimation_factor(window, len(energy))))
    return usual, np.array(samples)


def spread_evidence(
    residuals: Floats, usual: Floats, samples: Floats, averages: Floats
) -> tuple[LogRatios, Floats, Floats]:
    """Also gives the next state, and each row's variance ratio over the shortest window.

    Only a growing spread is severe: a quieter signal is no fault until it freezes.
    """
    unknown = np.isnan(residuals)
    relative = np.where(unknown, 1.0, _energy(residuals) / usual)
    ratios = [
        np.maximum(moving_average(relative, window, last), 1e-6)
        for window, last in zip(SPREAD_WINDOWS, averages, strict=True)
    ]
    evidence = LogRatios(np.zeros_like(relative), np.zeros_like(relative))
    for window, ratio, count in zip(SPREAD_WINDOWS, ratios, samples, strict=True):
        any_change = spread_log_ratio(np.maximum(ratio, 0.25), count)
        np.maximum(evidence.any_change, any_change, out=evidence.any_change)
        if window > _LONGEST_SEVERE_WINDOW:
            continue
        still_high = np.maximum(np.minimum(ratio, 1.25 * ratios[0]), 1)
        np.maximum(evidence.severe, spread_log_ratio(still_high, 1 / (1 / count + _TINY_SPREAD)), out=evidence.severe)
    evidence.any_change[unknown] = evidence.severe[unknown] = 0
    return evidence, np.array([ratio[-1] for ratio in ratios]), ratios[0]
