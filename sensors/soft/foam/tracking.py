"""From each second's explanations to a level with its uncertainty, using only the past."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Integers, Mask
from sensors.soft.foam.fingerprint import Match, match_blow, match_with_background
from sensors.soft.foam.hearing import HEARD_NAMES, Heard, judge_match
from sensors.soft.foam.model import SoundModel
from sensors.soft.foam.spectra import NEPER_DB, Spectra

# The source's loudness may wander about the calibrated one by this much, with this memory.
_GAIN_SPREAD = 4 / NEPER_DB
_GAIN_MEMORY = math.exp(-1 / 60)
# Its spectrum may tilt by this much an octave. Foam tilts it too: 0.1 dB an octave is like 8 mm in the simulator.
_TILT_SPREAD = 0.15 / NEPER_DB
_TILT_MEMORY = math.exp(-1 / 60)
_RATE_MEMORY = math.exp(-1 / 40)
# A sound with a mismatch has to go on for longer before it is taken for the blow.
_SECONDS_TO_LOCK, _MISMATCHED_SECONDS_TO_LOCK = 3, 12
_SECONDS_BRIDGED = 2
_SECONDS_TO_LOSE = 10
_MISMATCHES_TO_LOCK, _MISMATCHES_TO_KEEP = 1.25, 2.2
# This much of a second's variance does not average away: the fingerprint's errors stay, and so do other sounds.
_FINGERPRINT_LASTS, _MISFIT_LASTS, _BACKGROUND_LASTS = 0.15, 1.0, 0.7
# The further the loudness seems to be from the calibrated one, the more of that is real.
_REAL_GAIN_SHARE = 0.2
# The chance in a second that background noise begins, and how much likelier it is where there was some.
_BACKGROUND_BEGINS, _BACKGROUND_STAYS = 0.02, 0.9
# In log evidence. No single second may decide more than this, since the noise is not Gaussian.
_MOST_EVIDENCE = 30
# The seconds that the running means remember: of mismatches, of lasting errors, and of the loudness.
_MISMATCH_SECONDS, _DOUBT_SECONDS, _GAIN_SECONDS = 4, 5, 60
# A sound with fewer mismatches than this, on average, has none.
_CLEAN_UNDER = 0.6
# In variances: three deviations from what is expected is a jump, and not noise.
_JUMP_FROM = 9


@dataclass(frozen=True)
class Levels:
    """A value a second, NaN where there is no level. `gain_db` is the blow's loudness over the calibration's."""

    level_mm: Floats
    sigma_mm: Floats
    gain_db: Floats
    heard: Integers

    @property
    def valid(self) -> Mask:
        return self.heard <= Heard.ABOVE_RANGE

    def without(self, rows: Mask, heard: Heard) -> "Levels":
        known = np.where(rows, np.nan, 1)
        return Levels(
            self.level_mm * known, self.sigma_mm * known, self.gain_db * known, np.where(rows, heard, self.heard)
        )

    def columns(self) -> dict[str, np.ndarray]:
        level = {"level_mm": self.level_mm.round(2), "sigma_mm": self.sigma_mm.round(2), "valid": self.valid}
        return level | {"state": HEARD_NAMES[self.heard], "gain_db": self.gain_db.round(2)}


class _Explanation(NamedTuple):
    heard: float
    cost: float
    depth: float
    gain: float
    depth_variance: float
    shared: float
    gain_variance: float
    misfit: float
    mismatches: float
    depth_by_tilt: float
    gain_by_tilt: float
    tilt_score: float
    tilt_information: float


@dataclass
class Track:
    """A Kalman filter of depth, its rate and gain, with running means of what else the seconds say.

    `background` is the probability that background noise lies over the blow. `doubt` is the covariance of the errors
    that last, in the order of a match's. `gain_square` is how far the loudness has lately been from the calibration.
    The source's `tilt` has a filter of its own, and `tilt_shifts` is how far a tilt of 1 misleads depth and gain.
    """

    mean: Floats = field(default_factory=lambda: np.zeros(3))
    covariance: Floats = field(default_factory=lambda: np.diag([4, 0.02**2, _GAIN_SPREAD**2]))
    hits: int = 0
    locked: bool = False
    misses: int = _SECONDS_TO_LOSE
    background: float = 0.1
    mismatches: float = 0.0
    doubt: list[float] = field(default_factory=lambda: [0.0] * 3)
    gain_square: float = 0.0
    tilt: float = 0.0
    tilt_variance: float = _TILT_SPREAD**2
    tilt_shifts: list[float] = field(default_factory=lambda: [0.0] * 2)


def _explanations(model: SoundModel, found: Match, spectra: Spectra) -> list[_Explanation]:
    hearing = judge_match(model.fingerprint, found, spectra)
    inflation, tilt = model.excess * hearing.misfit, found.tilt
    noise = found.covariance * inflation[:, None]
    columns = (
        hearing.heard,
        found.cost / model.excess,
        found.depth,
        found.gain,
        noise,
        hearing.misfit,
        hearing.mismatches,
    )
    of_tilt = tilt.shifts, tilt.score / inflation, tilt.information / inflation
    return list(map(_Explanation._make, np.column_stack(columns + of_tilt).tolist()))


def follow(model: SoundModel, track: Track, spectra: Spectra, gaps_s: Integers | None = None) -> tuple[Levels, Track]:
    """`gaps_s` has the seconds that are missing before each row."""
    alone = match_blow(model.fingerprint, spectra)
    with_background = match_with_background(model.fingerprint, spectra, alone)
    pairs = zip(_explanations(model, alone, spectra), _explanations(model, with_background, spectra), strict=True)
    gaps = [0] * len(spectra) if gaps_s is None else gaps_s.tolist()
    track = replace(track, covariance=track.covariance.copy())
    heard, results = np.empty(len(spectra), np.int64), np.full((len(spectra), 3), np.nan)
    move = np.array([[1, 1, 0], [0, _RATE_MEMORY, 0], [0, 0, _GAIN_MEMORY]])
    jolts = np.diag([0, 0, _GAIN_SPREAD**2 * (1 - _GAIN_MEMORY**2)])
    jolts[:2, :2] = model.agility**2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    for row, pair in enumerate(pairs):
        track.misses += gaps[row]
        if track.misses >= _SECONDS_TO_LOSE:
            track = Track()
        for _ in range(1 + gaps[row] if track.hits else 0):
            track.mean, track.covariance = move @ track.mean, move @ track.covariance @ move.T + jolts
        heard[row] = verdict = _take_second(model, track, pair)
        if verdict == Heard.OK:
            results[row] = _best_guess(model, track)
    depth, variance, gain = results.T
    level_mm, (low_mm, high_mm) = model.scale.level_mm(depth), model.scale.range_mm
    heard = np.select([level_mm < low_mm, level_mm > high_mm], [Heard.BELOW_RANGE, Heard.ABOVE_RANGE], heard)
    return Levels(level_mm, model.scale.sigma_mm(depth, variance), gain * NEPER_DB, heard), track


def _take_second(model: SoundModel, track: Track, pair: tuple[_Explanation, _Explanation]) -> int:
    before = _BACKGROUND_BEGINS + _BACKGROUND_STAYS * track.background
    evidence = (_cost(track, pair[0]) - _cost(track, pair[1])) / 2
    odds = before / (1 - before) * math.exp(min(max(evidence, -_MOST_EVIDENCE), _MOST_EVIDENCE))
    track.background = odds / (1 + odds)
    chosen = pair[track.background > 0.5]
    heard = int(chosen.heard)
    if heard == Heard.OK:
        track.mismatches += (chosen.mismatches - track.mismatches) / min(track.hits + 1, _MISMATCH_SECONDS)
        if track.mismatches > (_MISMATCHES_TO_KEEP if track.locked else _MISMATCHES_TO_LOCK):
            heard = Heard.UNLIKE_CALIBRATION
    if heard != Heard.OK:
        track.misses = track.misses + 1 if track.locked else _SECONDS_TO_LOSE
        return Heard.OK if heard == Heard.UNLIKE_CALIBRATION and track.misses <= _SECONDS_BRIDGED else heard
    _correct(track, chosen)
    _follow_tilt(track, chosen)
    track.hits, track.misses = min(track.hits + 1, _GAIN_SECONDS), 0
    share = _FINGERPRINT_LASTS + _MISFIT_LASTS * (1 - 1 / chosen.misfit) + _BACKGROUND_LASTS * track.background
    rivalry = track.background * (1 - track.background) * (pair[0].depth - pair[1].depth) ** 2
    lasting = share * chosen.depth_variance + rivalry, share * chosen.shared, share * chosen.gain_variance
    track.doubt = _running_mean(track.doubt, lasting, track.hits)
    track.tilt_shifts = _running_mean(track.tilt_shifts, (chosen.depth_by_tilt, chosen.gain_by_tilt), track.hits)
    gain = float(track.mean[2]) - track.tilt_shifts[1] * track.tilt
    track.gain_square += (gain**2 - track.gain_square) / track.hits
    track.locked |= track.hits >= (_SECONDS_TO_LOCK if track.mismatches < _CLEAN_UNDER else _MISMATCHED_SECONDS_TO_LOCK)
    return Heard.OK if track.locked else Heard.SETTLING


def _running_mean(means: list[float], values: tuple[float, ...], count: int) -> list[float]:
    """Over about as many seconds as the filter averages the depth."""
    return [mean + (value - mean) / min(count, _DOUBT_SECONDS) for mean, value in zip(means, values, strict=True)]


def _follow_tilt(track: Track, seen: _Explanation) -> None:
    expected = _TILT_MEMORY * track.tilt
    variance = _TILT_SPREAD**2 + _TILT_MEMORY**2 * (track.tilt_variance - _TILT_SPREAD**2)
    # Beyond the calibrated depths the fingerprint's own error looks like a tilt, and would hide a high level.
    score, information = (seen.tilt_score, seen.tilt_information) if abs(seen.depth) < 1 else (0.0, 0.0)
    track.tilt_variance = 1 / (1 / variance + information)
    track.tilt = expected + track.tilt_variance * (score - information * expected)


def _innovation(track: Track, seen: _Explanation) -> tuple[float, float, float, float, float]:
    """How far depth and gain are from what the track expects, and the covariance of that."""
    (depth_variance, _, shared), _, (_, _, gain_variance) = track.covariance.tolist()
    depth, _, gain = track.mean.tolist()
    variances = seen.depth_variance + depth_variance, seen.shared + shared, seen.gain_variance + gain_variance
    return seen.depth - depth, seen.gain - gain, *variances


def _cost(track: Track, seen: _Explanation) -> float:
    """Twice the negative log evidence of an explanation, given what the track expects."""
    off_depth, off_gain, first, across, second = _innovation(track, seen)
    determinant = first * second - across**2
    surprise = (second * off_depth**2 - 2 * across * off_depth * off_gain + first * off_gain**2) / determinant
    own = seen.depth_variance * seen.gain_variance - seen.shared**2
    return seen.cost + min(surprise, _MOST_EVIDENCE) + math.log(determinant / own)


def _correct(track: Track, seen: _Explanation) -> None:
    """Loudness may jump, and is then let go. A jump in the level is believed more each second that it lasts."""
    off_depth, off_gain, first, across, second = _innovation(track, seen)
    covariance = track.covariance
    if (jump := (off_gain - across / first * off_depth) ** 2) > _JUMP_FROM * (second - across**2 / first):
        covariance[2, 2] += jump
        second += jump
    if (surprise := off_depth**2 / first / _JUMP_FROM) > 1:
        first = (first + covariance[0, 0]) * surprise
        covariance[0, 0] *= 2
    observed = covariance[:, ::2]
    weights = observed @ (np.array([[second, -across], [-across, first]]) / (first * second - across**2))
    track.mean, covariance = track.mean + weights @ (off_depth, off_gain), covariance - weights @ observed.T
    track.covariance = (covariance + covariance.T) / 2


def _best_guess(model: SoundModel, track: Track) -> tuple[float, float, float]:
    """Depth, its variance, and gain, with the tilt's part in them taken out.

    While the blow stays about as loud as calibrated, its height counts too. An error in the shape shifts depth and
    gain together, so a small gain is partly such an error and is taken back.
    """
    (depth, _, gain), (depth_doubt, shared, gain_doubt) = track.mean.tolist(), track.doubt
    depth_by_tilt, gain_by_tilt = track.tilt_shifts
    depth, gain = depth - depth_by_tilt * track.tilt, gain - gain_by_tilt * track.tilt
    depth_doubt += depth_by_tilt**2 * track.tilt_variance
    shared += depth_by_tilt * gain_by_tilt * track.tilt_variance
    gain_doubt += gain_by_tilt**2 * track.tilt_variance
    real_gain_variance = model.gain_variance + _REAL_GAIN_SHARE * max(track.gain_square, gain**2)
    pull = shared / (gain_doubt + real_gain_variance)
    return depth - pull * gain, track.covariance[0, 0] + depth_doubt - pull * shared, gain
