"""Whether a second holds the calibrated blow at all."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import ndimage

from estimators.arrays import Floats, Integers
from sensors.soft.foam.fingerprint import Fingerprint, Match
from sensors.soft.foam.spectra import NEPER_DB, Spectra

SILENT_DB = -90
_MOST_CLIPPED = 0.5
MOST_GAIN_DB = 13
# The foam is followed to a whole calibrated range beyond either end.
_FURTHEST_DEPTH = 3


class Heard(IntEnum):
    """What a second holds. The first three have a level."""

    OK = 0
    BELOW_RANGE = 1
    ABOVE_RANGE = 2
    SILENT = 3
    CLIPPING = 4
    NO_BLOW = 5
    UNLIKE_CALIBRATION = 6
    SETTLING = 7


HEARD_NAMES = np.array([heard.name.lower() for heard in Heard])


@dataclass(frozen=True)
class Hearing:
    """`misfit` is the variance of what is unexplained over that of a clean second.

    `mismatches` counts the ways in which a second that passes is still unlike the blow. One alone has innocent causes.
    """

    heard: Integers
    misfit: Floats
    mismatches: Floats


def audible(spectra: Spectra) -> Integers:
    """What can be said before any fit."""
    return np.select(
        [spectra.loudness_db < SILENT_DB, spectra.clipped > _MOST_CLIPPED], [Heard.SILENT, Heard.CLIPPING], Heard.OK
    )


def _missing_resonance(fingerprint: Fingerprint, found: Match) -> Floats:
    """The share of the room's peaks and dips that is surely absent. Other sounds can mimic a tilt, but not these."""
    ripple = fingerprint.power(np.zeros(1))[0]
    for _ in range(2):
        ripple = ripple - ndimage.gaussian_filter1d(ripple, 2, mode="nearest")
    expected = found.share * ripple / fingerprint.scatter
    # A room with hardly any resonance says nothing.
    energy = (expected**2).sum(axis=1) + 8
    return np.asarray(-(found.residual.clip(-3, 3) * expected).sum(axis=1) / energy - 0.5 / np.sqrt(energy))


def judge_match(fingerprint: Fingerprint, found: Match, spectra: Spectra) -> Hearing:
    counted, residual, gain_db = np.maximum(found.share, 0.1), found.residual, found.gain * NEPER_DB
    counted /= counted.sum(axis=1, keepdims=True)
    agreeing, lacking = ((counted * test).sum(axis=1) for test in (np.abs(residual) < 2.5, residual < -3.5))
    share = found.share.mean(axis=1)
    # Where the floor hides many bands even in the calibration, that is nothing odd.
    usual_share = np.mean(1 / (1 + np.exp(fingerprint.floor - fingerprint.source + fingerprint.damping)))
    is_faint = (gain_db < -MOST_GAIN_DB) | (share < 0.12 * usual_share)
    is_unlike = (agreeing < 0.45) | (lacking > 0.12) | (gain_db > MOST_GAIN_DB) | (abs(found.depth) > _FURTHEST_DEPTH)
    heard = audible(spectra)
    heard = np.select([heard != Heard.OK, is_faint, is_unlike], [heard, Heard.NO_BLOW, Heard.UNLIKE_CALIBRATION])
    signs = [
        (np.abs(gain_db) - 2.5) / 4,
        (np.abs(found.depth) - 1.1) / 0.6,
        (0.55 - share / usual_share) / 0.25,
        (0.9 - agreeing) / 0.15,
        ((np.minimum(residual, 0) ** 2).mean(axis=1) - 0.55) / 0.5,
        _missing_resonance(fingerprint, found) / 0.35,
    ]
    misfit = (found.weight * residual**2).sum(axis=1) / (found.weight.sum(axis=1) + 1e-9)
    return Hearing(heard, np.maximum(misfit, 1) / agreeing.clip(0.1), np.clip(signs, 0, 1).sum(axis=0))
