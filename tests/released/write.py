"""Keeps what this release stores, for later releases to open. Run `python -m tests.released.write` for a release.

Each kind of monitor is stopped part of the way through its example, with the rest of the data in the store.
"""

import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from monitoring.store.database import open_store
from monitoring.store.history import source_extent
from pipelines.job.collect import collect
from pipelines.plant.load import load_plant
from tests.pipelines.examples import EXAMPLES
from tests.support.commands import cli, run_steps
from tests.support.plants import loops_data

JUDGED_SHARE = 0.9


def write_plant_with_store(folder, kind):
    """Leaves `stored/` with the results so far, and `continued/` with those of the whole."""
    plant_file = EXAMPLES[kind](folder)
    plant = load_plant(plant_file)
    with open_store(plant.store_address) as store:
        for name in plant.sources:
            collect(store, plant, name, live=False, progress=str)
        with store.reading() as connection:
            first_ns, last_ns = source_extent(connection, next(iter(plant.sources)))
    run_steps(plant_file, live=False, to_ns=first_ns + int(JUDGED_SHARE * (last_ns - first_ns)))
    if not pd.read_csv(export(plant_file, "stored") / "alarms.csv").empty:
        cli("alarms", "acknowledge", plant_file, 1, "--who", "operator", "--comment", "Seen")
    cli("replay", plant_file, "--out", folder / "continued")
    for name in ("stored", "continued"):
        (folder / name / "report.html").unlink()
    shutil.rmtree(folder / "exports")
    for lock in folder.rglob("*.lock"):
        lock.unlink()


def export(plant_file, name):
    cli("export", plant_file, "--out", out := plant_file.with_name(name))
    return out


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "release")
        for kind in EXAMPLES:
            (folder / kind).mkdir(parents=True)
            write_plant_with_store(folder / kind, kind)
        loops_data([0.6], 1500).to_csv(log := Path(scratch, "log.csv"))
        model = folder / "model.json"
        cli("identify", log, "--inputs", "FUEL.OP,AIR.OP", "--outputs", "LOAD.PV,O2.PV", "--out", model)
        archive = shutil.make_archive(str(Path(__file__).with_name(version("plantwatch"))), "xztar", folder)
    print(f"Wrote {archive}")


if __name__ == "__main__":
    main()
