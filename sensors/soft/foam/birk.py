"""The paper's estimator (birk-6, section 2), as the baseline. It reads any change in loudness as a change in level."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, interpolate

from estimators.arrays import Floats, Integers, Mask
from estimators.errors import InputError
from sensors.soft.foam.hearing import Heard, audible
from sensors.soft.foam.learning import NO_RELATION, at_readings, spread
from sensors.soft.foam.spectra import Spectra, measure_loudness
from sensors.soft.foam.tracking import Levels
from sensors.sources.recordings.audio import Sound

RATE_HZ = 8000
LAGS = 400
CENTRES_HZ = np.arange(LAGS) * RATE_HZ / (2 * LAGS)


def blackman_tukey(seconds: Sound) -> Floats:
    """Its (3) and (4): the two-sided density every 10 Hz, a row a second. It can come out negative."""
    size, lags = fft.next_fast_len(RATE_HZ + LAGS, real=True), np.arange(LAGS + 1)
    products = fft.irfft(np.abs(fft.rfft(seconds.astype(float), size)) ** 2, size)[:, : LAGS + 1]
    tapered = products / (RATE_HZ - lags) * (1 + np.cos(lags * np.pi / LAGS)) / 2
    return np.asarray(fft.dct(tapered, type=1)[:, :LAGS] / RATE_HZ)


def analyse_seconds(seconds: Sound) -> Spectra:
    seconds, loudness_db, clipped = measure_loudness(seconds)
    density = blackman_tukey(seconds)
    least = 1e-8 * density.max(axis=1, keepdims=True) + 1e-20
    return Spectra(np.log(np.maximum(density, least)), np.ones((len(seconds), 1)), loudness_db, clipped)


@dataclass(frozen=True)
class BandLines:
    """The level is `offset_mm` plus `slopes_mm` times the log density of `bands`: the weighted sum of their lines.

    `fingerprint_mm` is every band's error on its own, and `error_mm` that of the sum, both on the calibration.
    """

    bands: Integers
    slopes_mm: Floats
    offset_mm: float
    fingerprint_mm: Floats
    error_mm: float
    range_mm: tuple[float, float]

    def levels(self, spectra: Spectra) -> Levels:
        level_mm = self.offset_mm + (spectra.power[:, self.bands] * self.slopes_mm).sum(axis=1)
        heard, (low_mm, high_mm) = audible(spectra), self.range_mm
        is_far = np.abs(level_mm - (low_mm + high_mm) / 2) > 1.5 * (high_mm - low_mm)
        heard = np.select(
            [heard != Heard.OK, is_far, level_mm < low_mm, level_mm > high_mm],
            [heard, Heard.UNLIKE_CALIBRATION, Heard.BELOW_RANGE, Heard.ABOVE_RANGE],
        )
        known = np.where(heard <= Heard.ABOVE_RANGE, 1, np.nan)
        return Levels(level_mm * known, self.error_mm * known, known * np.nan, heard)


def _fit(spectra: Spectra, usable: Mask, time_s: Floats, level_mm: Floats) -> BandLines:
    """The cubics between readings keep their shape, since a free spline swings wildly between close, noisy ones."""
    times_s, group = np.unique(time_s, return_inverse=True)
    between = interpolate.PchipInterpolator(
        times_s, np.bincount(group, level_mm) / np.bincount(group), extrapolate=False
    )
    observed_mm = between(np.arange(len(spectra)) + 0.5)
    rows = usable & np.isfinite(observed_mm)
    if rows.sum() < 10:
        raise InputError(NO_RELATION)
    power, observed_mm = spectra.power[rows], observed_mm[rows]
    mean_power, mean_mm = power.mean(axis=0), observed_mm.mean()
    slopes = (observed_mm - mean_mm) @ (power - mean_power) / (((power - mean_power) ** 2).sum(axis=0) + 1e-12)
    errors_mm = mean_mm + (power - mean_power) * slopes - observed_mm[:, None]
    fingerprint_mm = errors_mm.std(axis=0)
    ranked = np.argsort(fingerprint_mm, kind="stable")
    weights = 1 / (fingerprint_mm[ranked] + 1e-12)
    together_mm = (np.cumsum(errors_mm[:, ranked] * weights, axis=1) / np.cumsum(weights)).std(axis=0)
    count = int(together_mm.argmin()) + 1
    bands = ranked[:count]
    slopes_mm = slopes[bands] * weights[:count] / weights[:count].sum()
    offset_mm, range_mm = mean_mm - slopes_mm @ mean_power[bands], (float(level_mm.min()), float(level_mm.max()))
    return BandLines(bands, slopes_mm, float(offset_mm), fingerprint_mm, float(together_mm.min()), range_mm)


def learn_band_lines(spectra: Spectra, time_s: Floats, level_mm: Floats) -> tuple[BandLines, Mask]:
    """The lines, and which readings are wrong. The paper has no wrong readings; here it is spared them."""
    usable = audible(spectra) == Heard.OK
    first = _fit(spectra, usable, time_s, level_mm)
    heard_mm = at_readings(spectra.power[:, first.bands] @ first.slopes_mm, usable, time_s)
    known = np.isfinite(heard_mm)
    if known.sum() < 5 or np.ptp(heard_mm[known]) == 0:
        raise InputError(NO_RELATION)
    residual_mm = level_mm - np.polyval(np.polyfit(heard_mm[known], level_mm[known], 1), heard_mm)
    residual_mm -= np.median(residual_mm[known])
    wrong = np.abs(residual_mm) > 4 * spread(residual_mm[known]) + 0.01 * np.ptp(level_mm)
    return _fit(spectra, usable, time_s[~wrong], level_mm[~wrong]), wrong
