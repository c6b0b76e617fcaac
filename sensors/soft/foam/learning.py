"""Learning a fingerprint. Every second of the sound shapes it, and the readings only tie it to millimetres."""

import warnings

import numpy as np
from numpy.polynomial import polynomial
from scipy import ndimage, signal

from estimators.arrays import Floats, Integers, Mask
from estimators.errors import InputError
from sensors.soft.foam.fingerprint import BENDS, Fingerprint, Match, match_blow
from sensors.soft.foam.hearing import Heard, audible, judge_match
from sensors.soft.foam.model import Scale, SoundModel
from sensors.soft.foam.spectra import NEPER_DB, Spectra, sampling_variance

_ROUNDS = 3
_MOST_SECONDS = 1500
_FLOORS_BELOW = np.array([8, 3, 2, 1.4, 0.9, 0.5, 0.2, 0])
_WARPS = np.array([-0.1, -0.05, 0, 0.05, 0.1])
_USUAL_BOW = 0.15
_LEAST_BANDS = 6
NO_RELATION = (
    "The sound does not follow the readings. Check that they are from this blow, that their times count from the "
    "start of this recording, and that the channel is the right one."
)


def spread(values: Floats, axis: int | None = None) -> Floats:
    """A standard deviation about zero that outliers do not inflate."""
    return 1.4826 * np.median(np.abs(values), axis=axis)


def at_readings(values: Floats, usable: Mask, time_s: Floats) -> Floats:
    """Values of whole seconds at the readings' times, NaN where the reading's own second is not usable."""
    seconds = np.flatnonzero(usable)
    if not len(seconds):
        return np.full(len(time_s), np.nan)
    own = np.clip(time_s.astype(int), 0, len(usable) - 1)
    return np.where(usable[own], np.interp(time_s, seconds + 0.5, values[seconds]), np.nan)


def fit_scale(depth: Floats, level_mm: Floats) -> tuple[Scale, Mask]:
    """The scale, and which readings are wrong. A depth of NaN is a reading at which the sound gave none."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import HuberRegressor

    known = np.isfinite(depth)
    if known.sum() < 5:
        raise InputError(NO_RELATION)
    powers, read_mm = Scale.powers(depth[known]), level_mm[known]
    centre_mm, size_mm = np.median(read_mm), np.subtract(*np.quantile(read_mm, [0.9, 0.1])) / 2 + 1e-9
    terms = slice(1, 3 if known.sum() >= 15 else 2)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        huber = HuberRegressor(epsilon=1.1, alpha=0).fit(powers[:, terms], (read_mm - centre_mm) / size_mm)
    residual_mm = read_mm - centre_mm - size_mm * huber.predict(powers[:, terms])
    noise_mm = spread(residual_mm) * (1 + 5 / len(read_mm)) + 1e-3 * size_mm
    for _ in range(2):
        good = np.abs(residual_mm) <= 4 * noise_mm + 0.01 * size_mm
        information = powers[good].T @ powers[good] + np.diag([0, 1e-9, (noise_mm / (_USUAL_BOW * size_mm)) ** 2])
        coefficients = np.linalg.solve(information, powers[good].T @ read_mm[good])
        residual_mm = read_mm - powers @ coefficients
        noise_mm = np.sqrt((residual_mm[good] ** 2).sum() / max(good.sum() - 3, 1)) + 1e-3 * size_mm
    if coefficients[1] <= 2 * abs(coefficients[2]):
        raise InputError(NO_RELATION)
    wrong = np.zeros(len(depth), bool)
    wrong[known] = ~good
    # A little beyond the outermost readings counts as covered, if the sound went there.
    read_at = depth[known][good]
    ends = np.clip([read_at.min() - 0.2, read_at.max() + 0.2], -1, 1)
    low_mm, high_mm = (Scale.powers(ends) @ coefficients).tolist()
    return Scale(coefficients, noise_mm**2 * np.linalg.inv(information), (low_mm, high_mm)), wrong


def _lines(depth: Floats, values: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Each column's weighted line in `depth`, as offsets and slopes."""
    total = weight.sum(axis=0) + 1e-12
    mean_depth, mean = depth @ weight / total, (weight * values).sum(axis=0) / total
    away = depth[:, None] - mean_depth
    slope = (weight * away * values).sum(axis=0) / ((weight * away**2).sum(axis=0) + 1e-12)
    return mean - slope * mean_depth, slope


def _first_guess(spectra: Spectra, usable: Mask, time_s: Floats, level_mm: Floats) -> Fingerprint:
    """Theil and Sen's line through the readings for each band, which a few wrong readings cannot move."""
    seconds = np.clip(time_s.astype(int), 0, len(spectra) - 1)
    heard = np.flatnonzero(usable[seconds])
    heard = heard[:: len(heard) // 150 + 1]
    low_mm, high_mm = np.quantile(level_mm, [0.05, 0.95])
    power, depth = spectra.power[seconds[heard]], 2 * (level_mm[heard] - low_mm) / (high_mm - low_mm + 1e-9) - 1
    first, second = np.nonzero(depth[:, None] - depth > 0.4)
    if len(first) < 3:
        raise InputError(NO_RELATION)
    damping = -np.median((power[first] - power[second]) / (depth[first] - depth[second])[:, None], axis=0)
    source = np.median(power + depth[:, None] * damping, axis=0)
    residual = power - source + depth[:, None] * damping
    scatter = spread(residual - np.median(residual, axis=1, keepdims=True), axis=0)
    bands = _bands_with_blow(source, damping)
    return Fingerprint(
        bands,
        source[bands],
        damping[bands],
        (source - np.abs(damping) - 8)[bands],
        np.zeros((BENDS, len(bands))),
        np.maximum(scatter, np.sqrt(sampling_variance(len(source))))[bands],
    )


def _bands_with_blow(source: Floats, damping: Floats) -> Integers:
    """High bands that do not answer the foam, and are as faint as the best ones get, hold only background."""
    smooth = ndimage.median_filter(damping, 5, mode="nearest")
    if smooth.max() < 0.2 / NEPER_DB:
        raise InputError(NO_RELATION)
    faintest = np.median((source - damping)[smooth > 0.7 * smooth.max()])
    is_background = (np.arange(len(source)) > smooth.argmax()) & (damping < 0.25 * smooth.max())
    bands = np.flatnonzero(~(is_background & (source < faintest + 1)))
    if len(bands) < _LEAST_BANDS:
        raise InputError("The blow is heard in too few bands. Record at 8,000 Hz or more, with no narrow filter.")
    return bands


def _lines_over_floors(depth: Floats, gain: Floats, power: Floats) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Each band's source, damping and floor, by trying a few floors; and the residuals and the cost of it all."""
    offset, slope = _lines(depth, power - gain[:, None], np.ones_like(power))
    residual = power - gain[:, None] - offset - depth[:, None] * slope
    trust = 1 / (1 + (residual / (4 * spread(residual, axis=0) + 1e-9)) ** 4)
    lowest = np.median(power[np.argsort(gain - depth)[: max(len(depth) // 30, 3)]], axis=0)
    fits = []
    for below in _FLOORS_BELOW:
        source, damping, floor = offset, -slope, lowest - below
        for _ in range(4):
            blow = source - depth[:, None] * damping + gain[:, None]
            share = 1 / (1 + np.exp(np.clip(floor - blow, -30, 30)))
            steps = _lines(depth, (power - blow + np.log(share)) / np.maximum(share, 0.05), trust * share**2)
            source, damping = source + steps[0].clip(-1, 1), damping - steps[1].clip(-1, 1)
        residual = power - np.logaddexp(source - depth[:, None] * damping + gain[:, None], floor)
        # A floor has to earn its place, since a band that hardly answers the foam fits any.
        cost = np.log(np.minimum(residual**2, 16 * spread(residual, axis=0) ** 2).sum(axis=0) + 1e-12)
        fits.append((source, damping, floor, residual.T, cost + 0.05 * np.exp(-below / 3)))
    best = np.argmin([fit[-1] for fit in fits], axis=0), np.arange(power.shape[1])
    source, damping, floor, residual, cost = (np.array(part)[best] for part in zip(*fits, strict=True))
    return source, damping, floor, residual.T, float(cost.sum())


def _refit(bands: Integers, depth: Floats, gain: Floats, power: Floats) -> Fingerprint:
    """Depth is first warped to make the bands as straight in it as they can be. Else a bow would pass for floors."""
    low, high = np.quantile(depth, [0.002, 0.998])
    depth = 2 * (depth - low) / (high - low + 1e-9) - 1
    # What of the gain follows the depth belongs to the damping.
    gain = gain - polynomial.polyval(depth, polynomial.polyfit(depth, gain, 2))
    few = slice(None, None, len(depth) // 250 + 1)
    warped = [depth + warp * (depth**2 - 1) for warp in _WARPS]
    depth = min(warped, key=lambda depth: _lines_over_floors(depth[few], gain[few], power[few])[-1])
    source, damping, floor, residual, _ = _lines_over_floors(depth, gain, power)
    limit = 3 * spread(residual, axis=0)
    hats = np.maximum(1 - np.abs(np.clip(depth, -1, 1)[:, None] - np.linspace(-1, 1, BENDS)) * (BENDS - 1) / 2, 0)
    bends = np.linalg.solve(hats.T @ hats + 8 * np.eye(BENDS), hats.T @ residual.clip(-limit, limit))
    scatter = np.maximum(spread(residual - hats @ bends, axis=0), np.sqrt(sampling_variance(bands[-1] + 1))[bands])
    return Fingerprint(bands, source, damping, floor, bends, scatter)


def _smoothed(values: Floats, usable: Mask) -> Floats:
    seconds = np.flatnonzero(usable)
    filled = np.interp(np.arange(len(values)), seconds, values[seconds])
    return np.asarray(signal.savgol_filter(filled, 11, 2), float)


def learn_sound_model(spectra: Spectra, time_s: Floats, level_mm: Floats) -> tuple[SoundModel, Mask]:
    """The model, and which readings are wrong. Raises InputError where the sound does not follow the readings."""
    fingerprint = _first_guess(spectra, audible(spectra) == Heard.OK, time_s, level_mm)
    for round_ in range(_ROUNDS + 1):
        found = match_blow(fingerprint, spectra)
        hearing = judge_match(fingerprint, found, spectra)
        usable = hearing.heard == Heard.OK
        if usable.sum() < 30:
            raise InputError(NO_RELATION)
        depth = _smoothed(found.depth, usable)
        if round_ < _ROUNDS:
            rows = np.flatnonzero(usable)[:: int(usable.sum()) // _MOST_SECONDS + 1]
            # The gain that goes with the smoothed depth.
            gain = found.gain + found.covariance[:, 1] / found.covariance[:, 0] * (depth - found.depth)
            fingerprint = _refit(fingerprint.bands, depth[rows], gain[rows], spectra.power[rows][:, fingerprint.bands])
    scale, wrong = fit_scale(at_readings(depth, usable, time_s), level_mm)
    agility, excess = _agility_and_excess(found, hearing.misfit, usable)
    # Slow changes in the gain are either the source's loudness or, in part, errors that last.
    slow_variance = float(spread(ndimage.uniform_filter1d(found.gain[usable], 30))) ** 2
    return SoundModel(fingerprint, scale, agility, excess, 0.3 * slow_variance + (0.12 / NEPER_DB) ** 2), wrong


def _agility_and_excess(found: Match, misfit: Floats, usable: Mask) -> tuple[float, float]:
    """Second differences over one second show the match's noise, and over several the foam's own agility."""
    depth, variance = found.depth, found.covariance[:, 0] * misfit

    def second_differences(lag: int) -> tuple[Floats, Floats]:
        whole = usable[2 * lag :] & usable[lag:-lag] & usable[: -2 * lag]
        noise = variance[2 * lag :] + 4 * variance[lag:-lag] + variance[: -2 * lag]
        return (depth[2 * lag :] - 2 * depth[lag:-lag] + depth[: -2 * lag])[whole], noise[whole]

    (near, near_noise), (far, far_noise) = second_differences(1), second_differences(6)
    if min(len(near), len(far)) < 10:
        raise InputError(NO_RELATION)
    excess = max(float(spread(near / np.sqrt(near_noise))) ** 2, 1)
    agility = np.sqrt(max(np.mean(far**2) - excess * np.mean(far_noise), 0) / (2 / 3 * 6**3))
    # A later blow may be livelier than this one.
    return float(max(agility, 0.003)), excess
