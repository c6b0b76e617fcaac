"""A simulated vessel's log as an ordinary plant folder, and what `replay` makes of it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from typer.testing import CliRunner

from pipelines.cli import app
from pipelines.demo.vessel import TAG_NAMES, VesselDesign, VesselLog

HEALTHY_CYCLES = 20
START = pd.Timestamp("2026-02-02")
OPTIONAL_TAGS = {
    "pressure_setpoint": "PC21",
    "flow_setpoint": "FC21",
    "pressure_valve_position": "ZT21",
    "flow_valve_position": "ZT22",
}


def vessel_table(log: VesselLog) -> pd.DataFrame:
    time = pd.date_range(START, periods=log.ends[-1], freq="1s", name="time")
    return pd.DataFrame({tag: log.tags[role] for role, tag in (TAG_NAMES | OPTIONAL_TAGS).items()}, time)


def on_change(table: pd.DataFrame, bands: dict[str, float]) -> pd.DataFrame:
    """A value is logged when it has left the band around the last one that was logged."""

    def kept(values: np.ndarray, band: float) -> list[float]:
        last, out = np.inf, []
        for value in values.tolist():
            moved = abs(value - last) > band or (value == 0) != (last == 0)
            out.append(value if moved else np.nan)
            last = value if moved else last
        return out

    sparse = pd.DataFrame({tag: kept(table[tag].to_numpy(), bands.get(tag, 0.5)) for tag in table}, table.index)
    return sparse.dropna(how="all")


def write_vessel_plant(
    folder: Path, design: VesselDesign, table: pd.DataFrame, healthy_s: int, tags: dict = TAG_NAMES, **settings: object
) -> Path:
    (folder / "exports").mkdir(parents=True, exist_ok=True)
    for day, rows in table.groupby(table.index.floor("D")):
        plain = rows.set_axis(rows.index.as_unit("s")).reset_index()
        csv.write_csv(pa.Table.from_pandas(plain), folder / f"exports/{day:%Y-%m-%d}.csv")
    keys = {"volume_m3": design.volume_m3, "coal_density_kg_m3": design.coal_density_kg_m3}
    keys |= {"gas_temperature_c": design.temperature_c, "pressure_unit": "kPag"} | settings
    keys |= {f"tags.{role}": tag for role, tag in tags.items()}
    (folder / "plant.toml").write_text(
        '[sources.log]\nkind = "files"\npath = "exports/*.csv"\n[monitors.unit]\nkind = "vessel"\nsource = "log"\n'
        f"healthy = [{START.isoformat()}, {(START + pd.Timedelta(seconds=healthy_s)).isoformat()}]\n"
        + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    )
    return folder / "plant.toml"


def replayed(plant: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    out = plant.parent / "out"
    result = CliRunner().invoke(app, ["replay", str(plant), "--out", str(out)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return pd.read_csv(out / "unit.csv"), pd.read_csv(out / "alarms.csv")
