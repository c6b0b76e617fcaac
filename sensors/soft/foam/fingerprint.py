"""How a converter sounds at each depth of foam, and what best explains a second's spectrum."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Integers
from sensors.soft.foam.spectra import CENTRES_HZ, NEPER_DB, Spectra

BENDS = 6
# How much a single band's floor and colour may differ from the day of the calibration, in log power.
_FLOOR_DOUBT = 0.12
_COLOUR_DOUBT = 0.03
# Weak priors keep the fit defined: on depth, gain and floor, and on the height, tilt and bow of background noise.
_PRIOR_SPREAD = np.array([3, 10 / NEPER_DB, 0.2, 3, 1.5, 0.7])
_ROUNDS_BELOW, _ROUNDS_TRIMMED, _ROUNDS_WITH_BACKGROUND = 5, 4, 8
_OUTLIER = 2.2
_FLANKING = 0.1


@dataclass(frozen=True)
class Fingerprint:
    """In `bands`, the log power is log(exp(`source` - `damping` depth + gain) + exp(`floor`)) plus a small bend.

    Depth is the foam's acoustic thickness, from -1 to 1 over the calibration. `bends` has a row for each of evenly
    spaced depths in that range. `scatter` is a band's standard deviation about all this.
    """

    bands: Integers
    source: Floats
    damping: Floats
    floor: Floats
    bends: Floats
    scatter: Floats

    @property
    def octaves(self) -> Floats:
        """Each band's distance from 1 kHz, about which the source's spectrum tilts."""
        return np.log2(CENTRES_HZ[self.bands] / 1000)

    def bend(self, depth: Floats) -> tuple[Floats, Floats]:
        """A row for each depth, and its derivative."""
        position = (np.clip(depth, -1, 1) + 1) * (BENDS - 1) / 2
        knot = np.minimum(position.astype(int), BENDS - 2)
        rise = np.diff(self.bends, axis=0)[knot]
        knots_a_depth = (BENDS - 1) / 2 * (abs(depth) < 1)
        return self.bends[knot] + rise * (position - knot)[:, None], rise * knots_a_depth[:, None]

    def power(self, depth: Floats) -> Floats:
        return np.logaddexp(self.source - depth[:, None] * self.damping, self.floor) + self.bend(depth)[0]


@dataclass(frozen=True)
class TiltEvidence:
    """What each second says of a tilt in the source's spectrum, in log power an octave. The fit itself assumes none.

    A tilt is much like a change of depth and gain, and `shifts` has how far a tilt of 1 moves those two. What they
    cannot explain measures the tilt as `score` / `information`, too coarsely to be of use in one second alone.
    """

    shifts: Floats
    score: Floats
    information: Floats


@dataclass(frozen=True)
class Match:
    """One explanation of each second. `covariance` has the variance of depth, across depth and gain, and of gain.

    `cost` is twice the negative logarithm of the evidence. `residual` is in standard deviations, `weight` says how far
    each band was believed, and `share` how much of its power is the blow's.
    """

    values: Floats
    covariance: Floats
    cost: Floats
    residual: Floats
    weight: Floats
    share: Floats
    tilt: TiltEvidence

    @property
    def depth(self) -> Floats:
        return self.values[:, 0]

    @property
    def gain(self) -> Floats:
        return self.values[:, 1]


def match_blow(fingerprint: Fingerprint, spectra: Spectra) -> Match:
    """The blow alone. Other sounds only add power, so the fit sinks to the underside and then drops what is above."""
    rounds = ["all"] + ["below"] * _ROUNDS_BELOW + ["trimmed"] * _ROUNDS_TRIMMED
    return _fit(fingerprint, spectra, np.zeros((len(spectra), 3)), rounds)


def match_with_background(fingerprint: Fingerprint, spectra: Spectra, alone: Match) -> Match:
    """The blow under background noise with a smooth spectrum, which spoils too many bands to be set aside."""
    start = np.zeros((len(spectra), 6))
    start[:, 0], start[:, 1] = alone.depth + 0.3, alone.gain + 0.1
    return _fit(fingerprint, spectra, start, ["below"] * 2 + ["trimmed"] * (_ROUNDS_WITH_BACKGROUND - 2))


def _fit(fingerprint: Fingerprint, spectra: Spectra, values: Floats, rounds: list[str]) -> Match:
    """Gauss and Newton's method with reweighting, on all seconds at once."""
    power, kept = spectra.power[:, fingerprint.bands], spectra.kept[:, fingerprint.bands]
    variance = fingerprint.scatter**2 / np.clip(kept / 0.9, 0.1, 1) ** 1.5 + _COLOUR_DOUBT**2
    count = values.shape[1]
    prior = np.tile(_PRIOR_SPREAD[:count] ** -2, (len(power), 1))
    pitch = np.sqrt(CENTRES_HZ[fingerprint.bands])
    pitch = 2 * (pitch - pitch[0]) / np.ptp(pitch) - 1
    shapes = np.array([np.ones_like(pitch), pitch, 2 * pitch**2 - 1])
    # Background noise is first looked for a little under the upper half of the spectrum.
    usual_background = (
        np.quantile(power[:, pitch > 0], 0.3, axis=1, keepdims=True) - 1 - 0.5 * pitch if count > 3 else 0
    )
    slopes = np.empty((len(power), count, len(pitch)))
    for kind in rounds:
        depth, gain, lift = values[:, :1], values[:, 1:2], values[:, 2:3]
        blow = np.exp(np.clip(fingerprint.source - depth * fingerprint.damping + gain, -80, 80))
        # Part of a floor may be the blow's own sound, come round the foam.
        floor = np.exp(fingerprint.floor) * np.exp(lift + _FLANKING * gain)
        prior[:, 2] = 1 / (_PRIOR_SPREAD[2] ** 2 + (0.25 * gain[:, 0].clip(-1, 1)) ** 2)
        total = blow + floor
        if count > 3:
            background = np.exp(
                usual_background + values[:, 3:4] + values[:, 4:5] * shapes[1] + values[:, 5:6] * shapes[2]
            )
            total += background
            slopes[:, 3:] = (background / total)[:, None] * shapes
        share, floor_share = blow / total, floor / total
        bend, by_depth = fingerprint.bend(depth[:, 0])
        slopes[:, 0] = by_depth * share - share * fingerprint.damping
        slopes[:, 1], slopes[:, 2] = share + _FLANKING * floor_share, floor_share
        precision = 1 / (variance + (_FLOOR_DOUBT * (1 - share)) ** 2)
        error = power - np.log(total) - bend * (share + floor_share)
        residual = error * np.sqrt(precision)
        weight = _weights(residual, kind)
        weighted = slopes * (weight * precision)[:, None]
        information = weighted @ slopes.transpose(0, 2, 1) + prior[:, None] * np.eye(count)
        step = np.linalg.solve(information, weighted @ error[..., None] - (prior * values)[..., None])[..., 0]
        length = np.sqrt(((step / _PRIOR_SPREAD[:count].clip(1.5)) ** 2).sum(axis=1, keepdims=True))
        values = values + step * (1.4 if kind == "below" else 1) / np.maximum(2 * length, 1)
    covariance, by_tilt = np.linalg.inv(information), share * fingerprint.octaves
    shifts = covariance @ (weighted @ by_tilt[..., None])
    telling = (by_tilt - (shifts.transpose(0, 2, 1) @ slopes)[:, 0]) * weight * precision
    tilt = TiltEvidence(shifts[:, :2, 0], (telling * error).sum(axis=1), (telling * by_tilt).sum(axis=1))
    squares = residual**2
    misses = np.where(residual > 0, np.minimum(squares, 6), squares - np.minimum(residual + _OUTLIER, 0) ** 2)
    nuisance = np.linalg.slogdet(information[:, 2:, 2:])[1] - np.log(prior[:, 2:]).sum(axis=1)
    cost = (misses - np.log(precision)).sum(axis=1) + (prior * values**2)[:, 2:].sum(axis=1) + nuisance
    return Match(values, covariance[:, [0, 0, 1], [0, 1, 1]], cost, residual, weight, share, tilt)


def _weights(residual: Floats, kind: str) -> Floats:
    if kind == "all":
        return np.ones_like(residual)
    if kind == "below":
        return 1 / np.maximum(np.maximum(residual / 0.5, residual / -2.5), 1)
    above = np.square(np.maximum(residual, 0) / _OUTLIER)
    return 1 / (np.maximum(residual / -_OUTLIER, 1) + above * above * above)
