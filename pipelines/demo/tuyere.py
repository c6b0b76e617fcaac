"""A rendered tuyere camera, written to H.264, with a plume whose area is known.

It has what the plume sensor's model lacks: blotchy fire that drifts, a hot spot, glare, lens blur, a tapering lance, a
cloud with texture and ragged edges, noise, and the codec's own errors.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from estimators.arrays import Floats
from sensors.sources.recordings.video import Grey


@dataclass(frozen=True)
class Scene:
    """`coal` scales the plume's area, and `swell` blows it up towards the rim. `shift` is in peephole radii."""

    coal: float = 1.0
    exposure: float = 1.0
    swell: float = 0.0
    shift: tuple[float, float] = (0.0, 0.0)
    dark: bool = False
    frozen: bool = False


class _Drift:
    """A smooth random field with unit variance that changes over `memory_s`."""

    def __init__(self, random: np.random.Generator, cells: int, memory_s: float) -> None:
        self._random, self._memory_s, self._field = random, memory_s, random.normal(size=(cells, cells))

    def next(self, step_s: float, size: tuple[int, int]) -> np.ndarray:
        kept = np.exp(-step_s / self._memory_s)
        self._field = kept * self._field + np.sqrt(1 - kept**2) * self._random.normal(size=self._field.shape)
        return cv2.resize(self._field.astype(np.float32), size, interpolation=cv2.INTER_CUBIC)


class TuyereCamera:
    """`seed` chooses the geometry and the look. `plume_share` is the normal plume's share of the peephole."""

    def __init__(self, seed: int, width: int = 320, height: int = 240, plume_share: float | None = None) -> None:
        self._random = random = np.random.default_rng(seed)
        self.width, self.height, self._radius_px = width, height, min(width, height) * random.uniform(0.26, 0.42)
        room_px = np.array([width, height]) / 2 - 1.15 * self._radius_px
        self._centre_px = np.array([width, height]) / 2 + room_px * random.uniform(-0.7, 0.7, 2)
        self._squeeze, self._tilt, self._entry = random.uniform([1, 0, 0], [1.1, np.pi, 2 * np.pi])
        self._aim, self._lance_length, self._lance_half = random.uniform([-0.3, 0.45, 0.05], [0.3, 0.75, 0.1])
        self._core, self._softness, self._slimness = random.uniform([0.15, 0.05, 1.3], [0.45, 0.25, 2.1])
        # The lance is darker than the plume, or just as dark.
        self._lance_grey = self._core * random.choice([0.3, 0.6, 1.0])
        self._fire, self._vignette, self._glare, self._noise = random.uniform([175, 0, 0.03, 1], [225, 0.3, 0.2, 4])
        self._slope, self._hot_spot = random.uniform(-0.12, 0.12, 2), random.uniform(-0.6, 0.6, 2)
        self._share, self.has_clock = plume_share or random.uniform(0.08, 0.14), random.random() < 0.6
        self._blotches, self._eddies = _Drift(random, 7, 1.0), _Drift(random, 16, 0.15)
        self._grain = random.normal(size=(height + 64, width + 64)).astype(np.float32) * self._noise
        self._shift: tuple[float, float] | None = None
        self._last: tuple[Grey, float] | None = None

    def _place(self, shift: tuple[float, float]) -> None:
        centre_px = self._centre_px + np.multiply(shift, self._radius_px)
        left, top = np.maximum(centre_px - 1.25 * self._radius_px, 0).astype(int)
        right, bottom = np.minimum(centre_px + 1.25 * self._radius_px, [self.width, self.height]).astype(int)
        self._shift, self._box = shift, np.s_[top:bottom, left:right]
        rows, columns = np.mgrid[self._box]
        place = (columns - centre_px[0] + 1j * (rows - centre_px[1])) / self._radius_px * np.exp(-1j * self._tilt)
        place = (place.real / self._squeeze + 1j * place.imag * self._squeeze).astype(np.complex64)
        along = (np.exp(1j * self._entry) - place) * np.exp(-1j * (self._entry + self._aim)) - self._lance_length
        self._along, self._across = along.real.astype(np.float32), along.imag.astype(np.float32)
        lance_edge = np.minimum(-along.real, self._lance_half * (1 - 0.2 * along.real) - np.abs(along.imag))
        self._hole, self._lance = (
            np.clip(edge * self._radius_px + 0.5, 0, 1).astype(np.float32) for edge in (1 - np.abs(place), lance_edge)
        )
        spot = 0.15 * np.exp(-(np.abs(place - complex(*self._hot_spot)) ** 2) / 0.02)
        slope = self._slope[0] * place.real + self._slope[1] * place.imag
        self._glow = (1 - self._vignette * np.abs(place) ** 2 + slope + spot).astype(np.float32)

    def _cloud(self, scene: Scene, step_s: float) -> np.ndarray:
        eddies = self._eddies.next(step_s, self._along.shape[::-1])
        if scene.coal <= 0:
            return np.zeros_like(eddies)
        radius = float(np.sqrt(self._share * scene.coal * (1 + 2.5 * scene.swell) * (1 + 0.08 * self._random.normal())))
        length, breadth = radius * self._slimness**0.5, radius / self._slimness**0.5
        along = (self._along - 0.92 * length) / length
        sway = 0.08 * self._random.normal() * breadth + 0.45 * scene.swell
        across = (self._across - sway * (along + 1)) / (breadth * (1 + 0.25 * along.clip(-1, 1)))
        reach = np.sqrt(along * along + across * across) + 0.06 * eddies * (along + 1.3).clip(0, 2)
        return np.asarray((0.5 + 0.5 * np.tanh((1 - reach) / (2 * self._softness))) * (1 + 0.02 * eddies), np.float32)

    def render(self, scene: Scene, time_s: float, step_s: float) -> tuple[Grey, float]:
        """A frame and the plume's area in pixels, which is NaN where it cannot be seen."""
        if scene.shift != self._shift:
            self._place(scene.shift)
        if scene.frozen and self._last:
            picture, area_px = self._last[0].copy(), np.nan
        else:
            picture, area_px = self._last = self._expose(scene, step_s)
            picture = picture.copy()
        if self.has_clock:
            text, size = f"02-02 08:{int(time_s) // 60 % 60:02}:{time_s % 60:04.1f}", self.height / 600
            cv2.putText(picture, text, (self.width // 50, self.height // 14), cv2.FONT_HERSHEY_SIMPLEX, size, (255,), 1)
        return picture, area_px

    def _expose(self, scene: Scene, step_s: float) -> tuple[Grey, float]:
        cloud, random = self._cloud(scene, step_s), self._random
        area_px = float(((cloud > 0.5 * min(cloud.max(), 1) + 1e-6) * self._hole * (1 - self._lance)).sum())
        fire = self._glow * (1 + 0.05 * self._blotches.next(step_s, cloud.shape[::-1]))
        seen = fire * (1 - (1 - self._core) * cloud) * (1 - self._lance) + self._lance_grey * self._lance
        light = np.zeros((self.height, self.width), np.float32)
        light[self._box] = seen * self._hole * (self._fire * (0.02 if scene.dark else 1) * (1 + 0.04 * random.normal()))
        halo = cv2.GaussianBlur(cv2.resize(light, (40, 30), interpolation=cv2.INTER_AREA), (0, 0), 2.5)
        light = cv2.GaussianBlur(light, (0, 0), 0.008 * self._radius_px + 0.3)
        light = cv2.addWeighted(light, 1 - self._glare / 2, cv2.resize(halo, light.shape[::-1]), self._glare, 8)
        top, left = random.integers(0, 64, 2)
        light = light * scene.exposure + self._grain[top : top + self.height, left : left + self.width]
        return light.clip(0, 255).astype(np.uint8), np.nan if scene.dark else area_px


@contextmanager
def _encoder(path: Path, camera: TuyereCamera, rate_hz: float, quality: int) -> Iterator[Any]:
    import av

    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", Fraction(rate_hz), {"crf": str(quality), "preset": "veryfast"})
        stream.width, stream.height, stream.pix_fmt = camera.width, camera.height, "yuv420p"
        stream.codec_context.thread_count = 1
        yield lambda picture: container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "gray")))
        container.mux(stream.encode(None))


def write_clip(
    path: Path, camera: TuyereCamera, scenes: Iterable[Scene], rate_hz: float = 25, quality: int = 23
) -> Floats:
    """A frame for each scene. Gives the true areas. `quality` is x264's rate factor, where 0 is lossless."""
    areas_px = []
    with _encoder(path, camera, rate_hz, quality) as write:
        for index, scene in enumerate(scenes):
            picture, area_px = camera.render(scene, index / rate_hz, 1 / rate_hz)
            write(picture)
            areas_px.append(area_px)
    return np.array(areas_px)
