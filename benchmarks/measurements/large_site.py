"""What a scheduled run costs at a simulated site of 10,000 tags, logged every 10 s and judged by 200 drift monitors."""

import tempfile
from pathlib import Path

import pandas as pd
from sqlalchemy import func, select

from benchmarks.common import seconds_and_megabytes
from benchmarks.simulators.sites import write_site
from monitoring.store.database import open_store
from monitoring.store.schema import sample_blocks
from pipelines.plant.load import load_plant
from tests.support.servers import PostgresServer

MONITORS, TAGS_A_UNIT, FIRST_ROWS, ROWS_A_RUN = 200, 50, 2000, 30
RUN = "from pipelines.cli import main; main()"


def measure(folder: Path, store: str | None, workers: int | None) -> None:
    plant = write_site(folder, MONITORS, store, workers, FIRST_ROWS + ROWS_A_RUN, TAGS_A_UNIT)
    table = pd.read_parquet(folder / "log.parquet")
    table[:FIRST_ROWS].to_parquet(folder / "log.parquet")
    first_s, first_mb = seconds_and_megabytes(RUN, "run", plant)
    table[FIRST_ROWS:].to_parquet(folder / "log-2.parquet")
    later_s, later_mb = seconds_and_megabytes(RUN, "run", plant)
    with open_store(load_plant(plant).store_address) as opened, opened.reading() as connection:
        totals = select(func.sum(func.length(sample_blocks.c.data)), func.sum(sample_blocks.c["count"]))
        size_bytes, samples = connection.execute(totals).one()
    assert samples == table.size
    print(
        f"{'PostgreSQL' if store else 'SQLite'}, {workers or 'no'} workers: first run {first_s:.0f} s "
        f"({first_mb:.0f} MB), five more minutes {later_s:.0f} s ({later_mb:.0f} MB), "
        f"{size_bytes / samples:.1f} bytes a sample",
        flush=True,
    )


def main() -> None:
    (postgres := PostgresServer()).start()
    try:
        for store, workers in [(None, None), (postgres.new_database(), None), (postgres.new_database(), 2)]:
            with tempfile.TemporaryDirectory() as scratch:
                measure(Path(scratch, "site"), store, workers)
    finally:
        postgres.remove()


if __name__ == "__main__":
    main()
