"""Two hundred monitors on PostgreSQL: one process beside Dask, the cost of a monitor, and the flow's overhead."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.simulators.sites import kill_a_worker_midway, write_site
from tests.support.servers import PostgresServer

ROWS = 20_000


def timed(verb: str, plant: Path, *, kill: bool = False) -> float:
    command, started = [sys.executable, "-m", "pipelines"], time.perf_counter()
    out = ["--out", str(plant.with_name("out"))]
    with subprocess.Popen(
        [*command, verb, str(plant), *out * (verb == "replay")], stdout=subprocess.DEVNULL, text=True
    ) as run:
        assert not kill or kill_a_worker_midway(run, plant)
    assert run.returncode == 0
    seconds = time.perf_counter() - started
    if verb == "run" and not plant.with_name("out").exists():
        subprocess.run([*command, "export", str(plant), *out], check=True, stdout=subprocess.DEVNULL)
    return seconds


def main() -> None:
    (postgres := PostgresServer()).start()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            sites = {
                name: write_site(Path(scratch, name), monitors, postgres.new_database(), workers, ROWS)
                for name, monitors, workers in [
                    ("few", 20, None),
                    ("replay", 200, None),
                    ("one", 200, None),
                    ("dask", 200, 2),
                    ("killed", 200, 2),
                ]
            }
            few, replay, one, dask = (
                timed("replay" if name == "replay" else "run", sites[name]) for name in list(sites)[:4]
            )
            print(
                f"200 monitors of {ROWS:,} rows: run {one:.0f} s, on two workers {dask:.0f} s, "
                f"speed-up {one / dask:.2f}"
            )
            print(f"Plain replay, with its files: {replay:.0f} s. The flow takes {one / replay:.2f} times that.")
            idle = [timed("run", sites[name]) for name in ("few", "one")]
            print(
                f"Each further monitor: {(one - few) / 180:.2f} s at first, "
                f"{(idle[1] - idle[0]) / 180:.2f} s with nothing new",
                flush=True,
            )
            print(f"With a worker killed: {timed('run', sites['killed'], kill=True):.0f} s")
            for path in sites["replay"].with_name("out").glob("*.csv"):
                assert len({(sites[name].with_name("out") / path.name).read_text() for name in list(sites)[1:]}) == 1
            print("All four give the same series and alarms.")
    finally:
        postgres.remove()


if __name__ == "__main__":
    main()
