"""The job's steps on past data, in a store of its own, telling nobody."""

import logging
import tempfile
from collections.abc import Callable
from pathlib import Path

from estimators.errors import InputError
from monitoring.store.database import open_store
from pipelines.job.collect import collect
from pipelines.job.judge import Scope, judge
from pipelines.job.outcome import JobOutcome, MonitorOutcome, describe_crash
from pipelines.job.results import Results, check_out_folder, make_folder, write_results
from pipelines.plant.model import Plant
from sensors.timebase import EARLIEST_NS, LATEST_NS, parse_duration_ns, parse_moment, to_ns


def replay_scope(plant: Plant, start: str | None, end: str | None, batch: str | None) -> Scope:
    """The scope of `--from`, `--to` and `--batch`."""

    def instant_ns(flag: str, text: str | None, default_ns: int) -> int:
        try:
            return default_ns if text is None else to_ns(parse_moment(text), plant.zone)
        except InputError as error:
            raise InputError(f"{flag}: {error}") from None

    from_ns, until_ns = instant_ns("--from", start, EARLIEST_NS), instant_ns("--to", end, LATEST_NS)
    if from_ns >= until_ns:
        raise InputError(f"--from {start} is not before --to {end}. Swap them.")
    try:
        batch_ns = None if batch is None else parse_duration_ns(batch)
    except InputError as error:
        raise InputError(f"--batch: {error}") from None
    if batch_ns == 0:
        raise InputError('--batch must be longer than zero, such as "10min".')
    return Scope(live=False, from_ns=from_ns, to_ns=until_ns, batch_ns=batch_ns)


def replay(
    plant: Plant, out: Path, scope: Scope, report: Callable[[str], None] = lambda text: None
) -> tuple[JobOutcome, Results | None]:
    """There are no results when no monitor got to judge anything and there are errors to say why."""
    check_out_folder(plant, out)
    make_folder(out)
    outcome = JobOutcome()
    # The store can be as large as the data, and the system's temporary folder is often in memory.
    with (
        tempfile.TemporaryDirectory(prefix=".replay-", dir=out) as scratch,
        open_store(Path(scratch) / "replay.sqlite", durable=False) as store,
    ):
        for name in plant.sources:
            outcome.sources[name] = collect(store, plant, name, live=False, report=report)
        for name in plant.monitors:
            try:
                outcome.monitors[name] = judge(store, plant, name, scope, report)
            except Exception as error:
                logging.getLogger("plantwatch").exception("Monitor %s failed", name)
                outcome.monitors[name] = MonitorOutcome(crash=describe_crash(name, error))
        if outcome.exit_status and not any(monitor.new_rows for monitor in outcome.monitors.values()):
            return outcome, None
        report("Writing the results")
        problems = [part.crash for part in outcome.parts() if part.crash]
        problems += [error for source in outcome.sources.values() for error in source.errors]
        return outcome, write_results(store, plant, out, replay=True, problems=problems)
