"""Kills the job at random moments, fills its disk and takes its source away, and compares with an undisturbed replay.

The whole trial is `python -m tests.fault_trial`. The job runs the flow's steps with no Prefect server, whose start
would take up nearly all the moments. A full disk is a limit on the size of the store's files.
"""

import multiprocessing
import re
import resource
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
from sqlalchemy import create_engine, select

from monitoring.store.backend import StoreFailure
from monitoring.store.database import open_store
from monitoring.store.schema import alarms, messages, outbox
from pipelines.job import inputs
from pipelines.plant.load import load_plant
from tests.conftest import Receiver
from tests.support.commands import assert_same_results, results, run_steps
from tests.support.plants import unit_data, write_plant
from tests.support.servers import PostgresServer

ROWS_A_ROUND = 400
STORE_FAILED = 3


def _job(plant, largest_file, started):
    resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, resource.RLIM_INFINITY))
    # Small steps give many transactions to be cut off in.
    inputs._STEP_VALUES = 100
    load_plant(plant)
    started.send(None)
    try:
        sys.exit(run_steps(plant).exit_status)
    except StoreFailure:
        sys.exit(STORE_FAILED)


def _run(plant, *, kill_after_s=None, largest_file=resource.RLIM_INFINITY):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.conftest", "tests.support.commands", "tests.support.plants", "apprise"])
    has_started, started = context.Pipe(duplex=False)
    job = context.Process(target=_job, args=(plant, largest_file, started))
    job.start()
    assert has_started.poll(120)
    started_s = time.perf_counter()
    job.join(kill_after_s or 120)
    job.kill()
    job.join()
    return job.exitcode, time.perf_counter() - started_s


def _run_on_a_full_disk(plant, postgres):
    if postgres is None:
        return _run(plant, largest_file=40_000)[0]
    postgres.limit_files(40_000)
    status = _run(plant)[0]
    postgres.stop()
    postgres.start()
    return status


def trial(folder, receiver, postgres, kills):
    """Gives counts of what happened. Raises AssertionError if anything was lost or doubled."""
    random, data = np.random.default_rng(0), unit_data(ROWS_A_ROUND * (3 * kills + 10))
    data.iloc[(np.arange(len(data)) % 500 < 100) & (np.arange(len(data)) > 900), 1] += 1.5
    store, source = f'store = "{postgres.new_database()}"' if postgres else "", folder / "history.db"
    plant = write_plant(folder, plant=store, monitor=f'[notify.shift]\nurl = "{receiver.url}"')
    keys = 'kind = "sql"\nurl = "sqlite:///history.db"\ntable = "log"\npage = 100\nstale_after = "1s"'
    plant.write_text(plant.read_text().replace('kind = "files"\npath = "exports/*.csv"', keys))
    counts, usual_s = Counter(), 1.0
    for round_, first in enumerate(range(0, len(data), ROWS_A_ROUND)):
        engine = create_engine(f"sqlite:///{source}")
        data[first : first + ROWS_A_ROUND].to_sql("log", engine, if_exists="append")
        engine.dispose()
        # The last run needs new rows too, or it may rightly call the source dead.
        if counts["kills"] >= kills and counts["outages"]:
            assert _run(plant)[0] == 0
            break
        if round_ % 40 < 4:
            usual_s = _run(plant)[1]
        elif round_ % 40 == 4:
            assert _run_on_a_full_disk(plant, postgres) == STORE_FAILED
            counts["full disks"] += 1
        elif round_ % 40 == 6:
            source.rename(folder / "away")
            assert _run(plant)[0] == 2
            (folder / "away").rename(source)
            counts["outages"] += 1
        else:
            status, took_s = _run(plant, kill_after_s=random.uniform(0.001, 1.2 * usual_s))
            if status == -9:
                counts["kills"] += 1
            else:
                usual_s = took_s
    else:
        raise AssertionError(f"The data ran out after {dict(counts)}.")
    series, found = results("export", plant)
    assert_same_results((series, found[found.monitor == "unit"].reset_index(drop=True)), results("replay", plant))
    assert found.cleared[found.monitor == "log"].notna().tolist() == [True] * counts["outages"]
    received = Counter(re.search(r"Message id: (\w+)", text)[1] for text in receiver.texts)
    with open_store(load_plant(plant).store_address) as opened, opened.reading() as connection:
        told = dict(
            connection.execute(
                select(alarms.c.id, outbox.c.message).outerjoin(outbox).where(alarms.c.repeats < 3)
            ).all()
        )
        assert set(told.values()) == set(received) == set(connection.scalars(select(messages.c.id)))
    return counts + Counter(alarms=len(found), messages=len(received), repeats=received.total() - len(received))


def main():
    (postgres := PostgresServer()).start()
    try:
        for name, server in [("SQLite", None), ("PostgreSQL", postgres)]:
            with tempfile.TemporaryDirectory() as folder, Receiver() as receiver:
                threading.Thread(target=receiver.serve_forever, daemon=True).start()
                print(f"{name}: nothing lost or doubled after {dict(trial(Path(folder), receiver, server, 100))}")
                receiver.shutdown()
    finally:
        postgres.remove()


if __name__ == "__main__":
    main()
