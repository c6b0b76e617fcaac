"""The page of `plume`."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.arrays import Floats
from monitoring.figures import Line, Photo, Plot, Section, Shade, time_axis
from monitoring.report.analyses.overview import Overview
from monitoring.report.rendering import AnalysisPage
from sensors.soft.plume.measures import SEEN_NAMES, Measures, Seen

_SPACED_SHOTS = 8
_CAUSES = {
    Seen.NO_COAL: "show fire and no coal",
    Seen.DARK: "are dark: the peephole is blocked or the camera is off",
    Seen.FROZEN: "are frozen: the picture does not change",
    Seen.NOT_TUYERE: "show no peephole, which is a bright ellipse on a dark ground; if there is one, give a --mask",
    Seen.SEARCHING: "pass while the peephole and the lance are found",
}


@dataclass(frozen=True)
class _Shot:
    time_s: float
    seen: int
    jpeg: bytes


class PlumeLog:
    """What a run of the sensor found, in memory that does not grow with the video."""

    def __init__(self) -> None:
        self.counts, self._overview, self._area_sum_px, self._last_s = Counter[int](), Overview(), 0.0, 0.0
        self._spaced: list[_Shot] = []
        self._by_state: dict[int, _Shot] = {}
        self._spacing_s, self._state = 0.25, (-1, 0.0)

    def add(self, time_s: Floats, table: Floats) -> None:
        """`table` has a column for each of the measures."""
        seen = table[:, 0].astype(int)
        self.counts.update(seen.tolist())
        self._area_sum_px, self._last_s = self._area_sum_px + float(np.nansum(table[:, 1])), float(time_s[-1])
        self._overview.add(np.column_stack([time_s, table[:, 1:], np.eye(len(Seen))[seen]]))

    def offer_shot(self, time_s: float, seen: int, take: Callable[[], bytes]) -> None:
        """Keeps frames spread over the video, and one of each state that lasts."""
        self._state = self._state if self._state[0] == seen else (seen, time_s)
        if seen != Seen.SEARCHING and seen not in self._by_state and time_s - self._state[1] >= 0.5:
            self._by_state[seen] = _Shot(time_s, seen, take())
        if not self._spaced or time_s >= self._spaced[-1].time_s + self._spacing_s:
            self._spaced.append(_Shot(time_s, seen, take()))
            if len(self._spaced) > _SPACED_SHOTS + 4:
                self._spaced, self._spacing_s = self._spaced[::2], 2 * self._spacing_s

    @property
    def valid_frames(self) -> int:
        return self.counts[Seen.NORMAL] + self.counts[Seen.NO_COAL]

    @property
    def mean_area_px(self) -> float | None:
        return self._area_sum_px / self.valid_frames if self.valid_frames else None

    @property
    def states(self) -> dict[str, int]:
        return {str(SEEN_NAMES[seen]): count for seen, count in sorted(self.counts.items())}

    def verdict(self) -> str:
        frames = self.counts.total()
        if self.mean_area_px is None:
            return f"None of the {frames:,} frames has a valid area."
        return f"{self.valid_frames:,} of {frames:,} frames have a valid area, {self.mean_area_px:,.0f} px on average."

    def notes(self) -> list[str]:
        return [f"{self.counts[seen]:,} frame(s) {cause}." for seen, cause in _CAUSES.items() if self.counts[seen]]

    def page(self, name: str, subtitle: str, warnings: list[str]) -> AnalysisPage:
        rows, (unit, size_s) = self._overview.rows(), time_axis(self._last_s)
        time, states = rows[:, 0] / size_s, rows[:, len(Measures._fields) :].argmax(axis=1)
        shots = [shot for shot in self._spaced if shot.seen != Seen.SEARCHING] or self._spaced[-1:]
        shots += [shot for seen, shot in self._by_state.items() if all(other.seen != seen for other in shots)]
        shots.sort(key=lambda shot: shot.time_s)
        starts = np.flatnonzero(np.diff(states, prepend=-1))
        shades = [
            Shade(time[start], time[min(stop, len(time) - 1)], str(SEEN_NAMES[states[start]]))
            for start, stop in zip(starts, [*starts[1:], len(time)], strict=True)
            if states[start] != Seen.NORMAL
        ]

        def trend(label: str, field: str, **more: Any) -> Plot:
            line = Line("", time, rows[:, Measures._fields.index(field)], "dots" if "deg" in field else "solid")
            return Plot(label, f"Time ({unit})", [line], **more)

        marks = [shot.time_s / size_s for shot in shots]
        area = trend("Plume area (px); dotted lines mark the frames below", "area_px", shades=shades[:300], marks=marks)
        photos = [
            Photo(f"{shot.time_s / size_s:.{3 + int(math.log10(max(time[-1], 1)))}g} {unit}", shot.jpeg)
            for shot in shots
        ]
        others = [
            trend("Grey-weighted area (px)", "weighted_px"),
            trend("Grey-weighted volume about the principal axis (px³)", "volume_px3"),
            trend("Direction (degrees anticlockwise from the right)", "direction_deg"),
            trend("Brightness of the fire (0 black, 1 white)", "fire"),
        ]
        sections = [
            Section("Plume", [], [area], 1),
            Section("", ["The plume is outlined in red, and the region that is searched for it in blue."], photos, 4),
            Section("Other measures", [], others),
        ]
        title, notes = f"Coal plume in {name}", warnings + self.notes()
        return AnalysisPage(title, subtitle, self.verdict(), notes, sections, "" if self.valid_frames else "medium")
