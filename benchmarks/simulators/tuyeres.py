"""Rendered clips for the plume benchmarks and tests."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.demo.furnace import Furnace
from pipelines.demo.tuyere import Scene, TuyereCamera, write_clip
from sensors.soft.plume.measures import SEEN_NAMES
from sensors.soft.plume.sensor import PlumeSensor
from sensors.sources.recordings.video import VideoFile

START = pd.Timestamp("2026-02-02T08:00:00")
BUMP = (0.17, -0.12)
# Each scene with its seconds in a minute.
MINUTE = {
    "normal": (Scene(), 12),
    "dim": (Scene(exposure=0.35), 8),
    "no coal": (Scene(coal=0), 8),
    "dark": (Scene(dark=True), 6),
    "bumped": (Scene(shift=BUMP), 12),
    "merged": (Scene(swell=1, shift=BUMP), 10),
    "frozen": (Scene(frozen=True, shift=BUMP), 4),
}


def write_minute(path: Path, camera: TuyereCamera, rate_hz: int = 25) -> pd.DataFrame:
    """Gives each frame's `scene` and `true_px`."""
    names = [name for name, (_, seconds) in MINUTE.items() for _ in range(seconds * rate_hz)]
    return pd.DataFrame({"scene": names, "true_px": write_clip(path, camera, (MINUTE[n][0] for n in names), rate_hz)})


def measured(path: Path, sensor: PlumeSensor | None = None) -> pd.DataFrame:
    sensor = sensor or PlumeSensor()
    rows = pd.DataFrame([sensor.measure(frame, frame.time_s) for frame in VideoFile(path).frames()])
    return rows.assign(state=SEEN_NAMES[rows.seen], valid=rows.area_px.notna())


def furnace_log(furnace: Furnace, valves: np.ndarray, **changes: np.ndarray) -> tuple[np.ndarray, pd.DataFrame]:
    """Plumes and the historian's tags, a row a second. `changes` has such rows for the arguments of `Furnace.step`."""
    rows = [
        [
            *furnace.step(positions, **{key: values[row] for key, values in changes.items()}),
            furnace.total_kg_s,
            furnace.blast_m3_s,
        ]
        for row, positions in enumerate(valves)
    ]
    names = [f"V{line + 1}" for line in range(valves.shape[1])]
    tags = pd.DataFrame(np.c_[np.array(rows)[:, -2:], valves].round(3), columns=["COAL", "BLAST", *names])
    return np.array(rows)[:, :-2], tags.set_axis(pd.date_range(START, periods=len(rows), freq="1s", name="time"))


def stepped_valves(seed: int, lines: int = 8, stepping_s: int = 900, resting_s: int = 300) -> np.ndarray:
    steps = np.random.default_rng(seed).uniform(35, 92, (stepping_s // 60, lines)).round()
    return np.vstack([np.repeat(steps, 60, axis=0), np.full((resting_s, lines), 65.0)])


def furnace_settings(lines: int, *, with_tags: bool = True) -> dict[str, Any]:
    settings: dict[str, Any] = {"kind": "tuyeres", "sources": [f"T{line + 1}" for line in range(lines)]}
    if not with_tags:
        return settings | {"total_kg_s": 4}
    return settings | {
        "total": {"source": "log", "tag": "COAL"},
        "blast": {"source": "log", "tags": "BLAST"},
        "valves": {"source": "log", "tags": [f"V{line + 1}" for line in range(lines)]},
    }


def write_furnace_plant(
    folder: Path,
    plumes: np.ndarray,
    tags: pd.DataFrame | None,
    rate_hz: int = 5,
    quality: int = 23,
    suffix: str = "mp4",
) -> Path:
    """A small camera for each line. A plume of NaN is a dark peephole."""
    text = ""
    for line, sizes in enumerate(plumes.T, 1):
        scenes = (Scene(coal=np.nan_to_num(size), dark=bool(np.isnan(size))) for size in np.repeat(sizes, rate_hz))
        path = folder / "exports" / f"T{line}_{START:%Y%m%dT%H%M%S}.{suffix}"
        write_clip(path, TuyereCamera(200 + line, 160, 120, plume_share=0.11), scenes, rate_hz, quality)
        text += f'[sources.T{line}]\nkind = "video"\npath = "exports/T{line}_*"\n'
    if tags is not None:
        tags.to_csv(folder / "exports/log.csv")
        text += '[sources.log]\nkind = "files"\npath = "exports/*.csv"\n'
    text += "[monitors.unit]\n"
    for key, value in furnace_settings(plumes.shape[1], with_tags=tags is not None).items():
        entries = {f"{key}.{name}": each for name, each in value.items()} if isinstance(value, dict) else {key: value}
        text += "".join(f"{name} = {json.dumps(each)}\n" for name, each in entries.items())
    (folder / "plant.toml").write_text(text)
    return folder / "plant.toml"
