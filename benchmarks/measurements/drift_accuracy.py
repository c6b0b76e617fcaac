"""The drift monitor and its baselines, in replays with default settings, on SKAB (measured) and Tennessee Eastman."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import shared_data
from pipelines.job.judge import Scope
from pipelines.job.replay import replay
from pipelines.plant.load import load_plant

# "residuals" is the method of release 0.1.0.
METHODS = ("adaptive", "residuals", "pca")
SKAB_HEALTHY_ROWS = 400
TEP_FAULT_ROW = 160


def judge(data: pd.DataFrame, healthy_rows: int, method: str, only=None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The series, or `only` some of its columns, and the process alarms for a table indexed by time."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        data.to_csv(folder / "export.csv", index_label="time")
        (folder / "plant.toml").write_text(
            '[sources.log]\nkind = "files"\npath = "export.csv"\n[monitors.unit]\nkind = "drift"\nsource = "log"\n'
            f'method = "{method}"\nhealthy = [{data.index[0].isoformat()}, {data.index[healthy_rows].isoformat()}]\n'
        )
        replay(load_plant(folder / "plant.toml"), folder / "out", Scope(live=False))
        alarms = pd.read_csv(folder / "out/alarms.csv")
        return pd.read_csv(folder / "out/unit.csv", usecols=only, low_memory=False), alarms[
            alarms["name"].str.startswith("drift")
        ]


def read_skab(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep=";", index_col=0, parse_dates=True)


def skab(method: str) -> tuple[float, float]:
    """F1 and the share of false alarms, pooled over the labelled files."""
    said, truth = [], []
    for path in sorted(shared_data("data", "faults", "skab").glob("[ov]*/*.csv")):
        data = read_skab(path)
        said.append(judge(data.drop(columns=["anomaly", "changepoint"]), SKAB_HEALTHY_ROWS, method)[0]["abnormal"])
        truth.append(data["anomaly"].iloc[SKAB_HEALTHY_ROWS:] > 0)
    abnormal, faulty = np.concatenate(said), np.concatenate(truth)
    return 2 * (abnormal & faulty).sum() / (abnormal.sum() + faulty.sum()), abnormal[~faulty].mean()


def tennessee_eastman(method: str) -> dict[str, float]:
    """The share of faulty samples that is missed, with the threshold at the tenth highest healthy test score."""
    folder = shared_data("data", "faults", "tep")
    healthy = pd.read_csv(folder / "d00.csv")

    def scores(name: str) -> np.ndarray:
        data = pd.concat([healthy, pd.read_csv(folder / f"{name}_te.csv")])
        data.index = pd.date_range("2026-01-01", periods=len(data), freq="3min")
        return judge(data, len(healthy), method)[0]["score"].to_numpy()

    threshold = np.sort(scores("d00"))[-10]
    faults = ("d01", "d04", "d05", "d10", "d19")
    return {name: float(np.mean(~(scores(name)[TEP_FAULT_ROW:] > threshold))) for name in faults}


def main() -> None:
    calm = read_skab(shared_data("data", "faults", "skab", "anomaly-free", "anomaly-free.csv"))
    for method in METHODS:
        print("{}: SKAB F1 {:.3f} at {:.1%} false alarms".format(method, *skab(method)))
        missed = tennessee_eastman(method)
        each = ", ".join(f"{name} {share:.3f}" for name, share in missed.items())
        print(f"  Tennessee Eastman (simulated) misses {np.mean(list(missed.values())):.3f}: {each}")
        for rows in (SKAB_HEALTHY_ROWS, len(calm) // 2):
            series, alarms = judge(calm, rows, method)
            days = (calm.index[-1] - calm.index[rows]) / pd.Timedelta(days=1)
            print(
                f"  SKAB anomaly-free, {rows} healthy rows: {len(alarms)} false alarm(s), "
                f"{len(alarms) / days:.1f} a day; {series['abnormal'].mean():.0%} of samples abnormal"
            )


if __name__ == "__main__":
    main()
