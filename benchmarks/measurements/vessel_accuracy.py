"""The vessel monitor through `replay`, on simulated vessels, beside the paper's test and with poorer logging."""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.simulators.vessels import HEALTHY_CYCLES, on_change, replayed, vessel_table, write_vessel_plant
from estimators.vessel.balance import LEAKS
from pipelines.demo.vessel import TAG_NAMES, CycleFault, VesselDesign, simulate_vessel

HOLES_MM = (0.25, 0.5, 1, 2, 4)
QUIET, CLOGGED, EACH = 100, 15, 6
BANDS = {"PT21": 1.0, "WT21": 10.0, "PT01": 5.0, "PT02": 5.0}


def trial(seed: int) -> pd.DataFrame:
    """A row for each cycle and way of judging it."""
    design = VesselDesign.drawn(np.random.default_rng(seed))
    cases = [("none", 0)] * QUIET + [("vent_clog", 0.15)] * CLOGGED
    cases += [(kind, size) for size in HOLES_MM for kind in LEAKS for _ in range(EACH)]
    keys = {"vent_clog": "vent_clog"} | {kind: f"{kind}_mm" for kind in LEAKS}
    faults = [CycleFault(**{keys[kind]: size} if size else {}) for kind, size in cases]
    log = simulate_vessel(design, [CycleFault()] * HEALTHY_CYCLES + faults, seed)
    table, parts = vessel_table(log)[list(TAG_NAMES.values())], []
    for way, rows, method in [
        ("1 s", table, "balance"),
        ("the paper's test, 1 s", table, "venting"),
        ("5 s", table[::5], "balance"),
        ("on change", on_change(table, BANDS), "balance"),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            healthy_s = int(log.ends[HEALTHY_CYCLES - 1])
            series, alarms = replayed(write_vessel_plant(Path(folder), design, rows, healthy_s, method=method))
        series[["kind", "size"]] = pd.DataFrame(cases)
        series["flow_error"] = (series["coal_flow_kg_s"] / log.coal_flow_kg_s[HEALTHY_CYCLES:] - 1).abs()
        series["leak_alarm"] = series["time"].isin(alarms["raised"][alarms["name"].str.startswith("leak")])
        series["alarm"] = series["time"].isin(alarms["raised"])
        parts.append(series.assign(way=way))
    return pd.concat(parts)


def main(first_seed: int = 2000, vessels: int = 10) -> None:
    with ProcessPoolExecutor(2) as pool:
        rows = pd.concat(pool.map(trial, range(first_seed, first_seed + vessels)), ignore_index=True)
    rows["right"], rows["leak"] = 100.0 * (rows["verdict"] == rows["kind"]), 100.0 * rows["verdict"].isin(LEAKS)
    rows["size_error"] = (100 * (rows["hole_mm"] / rows["size"] - 1).abs()).where(rows["right"] > 0)
    rows["covered"] = 100.0 * rows["size"].between(rows["hole_low_mm"], rows["hole_high_mm"])
    print("Named right (%)")
    print(rows.pivot_table("right", ["size", "kind"], "way", sort=False).round(1))
    print("\nAny leak verdict (%)")
    print(rows.pivot_table("leak", "size", "way", sort=False).round(1))
    print("\nMedian size error of those named right (%)")
    print(rows[rows["kind"].isin(LEAKS)].pivot_table("size_error", "size", "way", "median", sort=False).round(1))
    own = rows[rows["way"] == "1 s"]
    wrong = own[(own["size"] >= 1) & (own["right"] == 0)]
    print(f"\nOf {len(wrong)} wrong verdicts from 1 mm up, {wrong['note'].notna().sum()} say that they cannot tell.")
    print(f"Intervals that hold the true hole: {own['covered'][own['size_error'].notna()].mean():.0f} %")
    print("\nAlarms")
    print(rows[~rows["kind"].isin(LEAKS)].pivot_table(["leak_alarm", "alarm"], "kind", "way", "sum", sort=False))
    print("\nLargest error of the coal flow (%)")
    print((100 * rows.groupby("way")["flow_error"].max()).round(2))


if __name__ == "__main__":
    pd.set_option("display.width", 160, "display.max_columns", 20)
    main(*map(int, sys.argv[1:]))
