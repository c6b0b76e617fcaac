"""A simulated converter: foam that answers the lance, and the sound of the blow as a microphone hears it.

The sound has what the foam sensor's model lacks: damping that saturates with depth, a resonance of the space above the
foam, a path round the foam, flutter, a source whose colour wanders, and a lance that changes loudness and colour.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from estimators.arrays import Floats
from sensors.sources.recordings.audio import Sound

_FRAMES_A_SECOND = 8
BLOW_RMS = 0.02


class BlowSound:
    """`shop` seeds the converter and its room, and `blow` the noise. Calls continue each other without a seam."""

    def __init__(self, shop: int, blow: int, rate_hz: int = 8000) -> None:
        random, self._random, self.rate_hz = np.random.default_rng(shop), np.random.default_rng([shop, blow]), rate_hz
        self._hop = -(-rate_hz // _FRAMES_A_SECOND)
        self._hz = hz = np.maximum(fft.rfftfreq(2 * self._hop, 1 / rate_hz), 1)
        source_db = -random.uniform(3, 9) * np.log10(1 + (hz / random.uniform(400, 1200)) ** 2)
        self._room_db = source_db - 10 * np.log10(1 + (60 / hz) ** 4)
        for _ in range(20):
            centre_hz = np.exp(random.uniform(np.log(100), np.log(3800)))
            self._room_db += random.uniform(-5, 8) / (1 + ((hz / centre_hz - 1) * random.uniform(15, 60)) ** 2)
        bubbles = 0.015 * np.exp(-(np.log(hz / random.uniform(900, 2500)) ** 2) / 0.2)
        self._damping_db_mm = random.uniform(0.018, 0.03) * (hz / 1000) ** random.uniform(0.5, 0.9) + bubbles
        self._floor = 10 ** (random.uniform(-3.6, -2.8)) * (0.3 + 300 / (hz + 100))
        self._scale = BLOW_RMS / np.sqrt(np.mean(10 ** ((self._room_db - 250 * self._damping_db_mm) / 10)))
        self._window = np.sqrt(signal.windows.hann(2 * self._hop, sym=False))
        self._tail, self._tilt_db, self._last = np.zeros(self._hop), 0.0, None

    def play(self, level_mm: Floats, loudness_db: Floats | float = 0.0, lance_mm: Floats | float = 100.0) -> Sound:
        """A second for each level. A loudness of minus infinity is no blow."""
        given = np.column_stack(np.broadcast_arrays(level_mm, np.maximum(loudness_db, -200), lance_mm))
        return np.concatenate([self._seconds(given[start : start + 60]) for start in range(0, len(given), 60)])

    def _seconds(self, given: Floats) -> Sound:
        random, hz, frames = self._random, self._hz, len(given) * _FRAMES_A_SECOND
        # Values hold at the middle of their second, and frames lag by half their length.
        places = (np.arange(frames) + 1) / _FRAMES_A_SECOND - 0.5
        known = np.vstack([given[0] if self._last is None else self._last, given])
        level, loudness, lance = (np.interp(places, np.arange(-1, len(given)), row)[:, None] for row in known.T)
        tilt_db, _ = signal.lfilter([0.006], [1, -0.998], random.normal(size=frames), zi=[0.998 * self._tilt_db])
        self._last, self._tilt_db = given[-1], tilt_db[-1]
        raised = np.log(lance / 100)
        colour_db = (tilt_db[:, None] + 0.15 * raised) * np.log2(hz / 1000) + 3 * raised
        through = 10 ** (-self._damping_db_mm * level / (1 + level / 2500) / 10) + 1e-3
        cavity_db = 4 / (1 + ((hz * 4 * (1.2 - level / 1000) / 340 / 5 - 1) * 12) ** 2)
        flutter_db = 0.7 * random.normal(size=(frames, 1))
        power = through * 10 ** ((self._room_db + colour_db + cavity_db + loudness + flutter_db) / 10) + self._floor
        noise = fft.rfft(random.normal(size=(frames, 2 * self._hop)))
        pieces = fft.irfft(noise * np.sqrt(power)) * self._window * self._scale
        sound = pieces[:, : self._hop] + np.vstack([self._tail, pieces[:-1, self._hop :]])
        self._tail = pieces[-1, self._hop :]
        return sound.reshape(len(given), -1)[:, : self.rate_hz].ravel().astype(np.float32)


@dataclass
class Converter:
    """Foam is highest with the lance `turning_mm` from the bath (birk-6, figure 8). The lance has a top speed."""

    seed: int = 0
    level_mm: float = 230.0
    lance_mm: float = 100.0
    turning_mm: float = 40.0
    lance_speed_mm_s: float = 10.0

    def __post_init__(self) -> None:
        self._random, self._rising_mm, self._upset_mm = np.random.default_rng(self.seed), self.level_mm, 0.0

    def step(self, lance_demand_mm: float, foaminess: float = 1.0) -> float:
        """The level after another second."""
        self.lance_mm += float(np.clip(lance_demand_mm - self.lance_mm, -self.lance_speed_mm_s, self.lance_speed_mm_s))
        away_mm = self.lance_mm - self.turning_mm
        settled_mm = foaminess * 380 * np.exp(-away_mm / 120 if away_mm > 0 else away_mm / 30)
        self._upset_mm = 0.98 * self._upset_mm + 1.5 * self._random.normal()
        self._rising_mm += (settled_mm + self._upset_mm - self._rising_mm) / 6
        self.level_mm += (self._rising_mm - self.level_mm) / 22
        return self.level_mm


def blow_levels(seed: int, seconds: int = 400, slops_from_s: float = np.inf) -> Floats:
    """Foam builds up and then stays, until the slag turns foamy."""
    converter = Converter(seed, level_mm=60)
    return np.array([converter.step(100, 1 + max(0, (time_s - slops_from_s) / 80)) for time_s in range(seconds)])


def wandering_level(seconds: int, seed: int, low_mm: float = 60, high_mm: float = 420) -> Floats:
    """A level that roams over the whole range, a value a second."""
    random, time_s = np.random.default_rng(seed), np.arange(seconds)
    periods_s = random.uniform([300, 120, 45], [600, 240, 90])[:, None]
    level = [1, 0.5, 0.12] @ np.sin(2 * np.pi * (time_s / periods_s + random.uniform(size=(3, 1))))
    return low_mm + (high_mm - low_mm) * (level - level.min()) / np.ptp(level)


def manual_readings(level_mm: Floats, seed: int, count: int = 40, wrong: int = 2) -> tuple[Floats, Floats]:
    """Irregular times in seconds, and readings with 8 mm of noise of which some are grossly wrong."""
    random = np.random.default_rng(seed)
    time_s = np.sort(random.uniform(2, len(level_mm) - 2, count)).round(1)
    read_mm = np.interp(time_s, np.arange(len(level_mm)) + 0.5, level_mm) + 8 * random.normal(size=count)
    read_mm[random.choice(count, wrong, replace=False)] += random.choice([-1, 1], wrong) * random.uniform(
        80, 200, wrong
    )
    return time_s, np.abs(read_mm).round()


def siren(seconds: int, rate_hz: int, seed: int) -> Floats:
    """A sweep with harmonics, with an RMS of 1."""
    random, time_s = np.random.default_rng(seed), np.arange(seconds * rate_hz) / rate_hz
    pitch_hz = random.uniform(650, 950) * (1 + 0.35 * np.sin(2 * np.pi * time_s / random.uniform(2, 12)))
    phase = 2 * np.pi * np.cumsum(pitch_hz) / rate_hz
    sound = sum(np.sin(order * phase) * (order * pitch_hz < rate_hz / 2) / order for order in range(1, 6))
    return sound / np.std(sound)


def knocks(seconds: int, rate_hz: int, seed: int, per_second: float = 1.5) -> Floats:
    """Bursts of noise with ringing, each with an RMS of 1 over its first 50 ms."""
    random, sound = np.random.default_rng(seed), np.zeros((seconds + 1) * rate_hz)
    time_s = np.arange(rate_hz // 2) / rate_hz
    for start in random.integers(0, seconds * rate_hz, round(per_second * seconds)):
        ringing = np.sin(2 * np.pi * random.uniform(200, 3500, (3, 1)) * time_s).sum(axis=0)
        burst = (random.normal(size=len(time_s)) + 0.5 * ringing) * np.exp(-time_s / random.uniform(0.015, 0.06))
        sound[start : start + len(burst)] += burst / np.std(burst[: rate_hz // 20])
    return sound[: seconds * rate_hz]
