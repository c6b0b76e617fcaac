"""A simulated month of one vessel at 1 Hz: `replay` beside reading the same files, each as a whole process."""

import tempfile
from pathlib import Path

from benchmarks.common import seconds_and_megabytes
from benchmarks.simulators.vessels import HEALTHY_CYCLES, vessel_table, write_vessel_plant
from pipelines.demo.vessel import TAG_NAMES, CycleFault, VesselDesign, simulate_vessel

REPLAY = "from pipelines.cli import main; main()"
READERS = {
    "plantwatch's reader": "from sensors.sources.exports.export import read_export as read",
    "pandas": "from functools import partial; import pandas; read = partial(pandas.read_csv, parse_dates=['time'])",
}
EACH_FILE = "\nfrom pathlib import Path\nfor path in Path(sys.argv[1]).iterdir(): read(path)"


def main() -> None:
    design = VesselDesign()
    log = simulate_vessel(design, [CycleFault()] * 1310, 0)
    table = vessel_table(log)[list(TAG_NAMES.values())]
    for days in (3, 30):
        with tempfile.TemporaryDirectory() as folder:
            plant = write_vessel_plant(Path(folder), design, table[: days * 86_400], int(log.ends[HEALTHY_CYCLES]))
            seconds, megabytes = seconds_and_megabytes(REPLAY, "replay", plant, "--out", Path(folder) / "out")
            print(f"{days} days: replay {seconds:.1f} s and {megabytes:.0f} MB")
            for name, code in READERS.items():
                reading = seconds_and_megabytes(code + EACH_FILE, Path(folder) / "exports")[0]
                print(f"  {seconds / reading:.1f} times the {reading:.1f} s of {name}")


if __name__ == "__main__":
    main()
