"""The main job as a Prefect flow. Tasks get paths and names, never data or secrets.

Call `prefect_environment.prepare` before importing this module, since Prefect reads its settings on import.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from prefect import allow_failure, flow, task
from prefect.cache_policies import NO_CACHE
from prefect.logging import get_run_logger
from prefect.states import Failed

from monitoring.store.database import open_store
from pipelines import progress
from pipelines.job import steps
from pipelines.job.judge import Scope
from pipelines.job.outcome import ChannelOutcome, JobOutcome, MonitorOutcome, Outcome, SourceOutcome, describe_crash
from pipelines.plant.load import load_plant

OutcomeT = TypeVar("OutcomeT", bound=Outcome)


@task(task_run_name="read {source}", cache_policy=NO_CACHE, persist_result=False)
def read_source(plant_file: str, source: str) -> SourceOutcome:
    plant = load_plant(plant_file)
    with open_store(plant.store_path) as store:
        return steps.read_source(store, plant, source, progress.report)


@task(task_run_name="monitor {monitor}", cache_policy=NO_CACHE, persist_result=False)
def run_monitor(plant_file: str, monitor: str, start_over: bool) -> MonitorOutcome:
    plant = load_plant(plant_file)
    with open_store(plant.store_path) as store:
        return steps.run_monitor(store, plant, monitor, Scope(start_over=start_over), progress.report)


@task(task_run_name="notify {channel}", cache_policy=NO_CACHE, persist_result=False)
def notify_channel(plant_file: str, channel: str) -> ChannelOutcome:
    plant = load_plant(plant_file)
    with open_store(plant.store_path) as store:
        return steps.notify_channel(store, plant, channel, alone=True)


@flow(name="plantwatch", persist_result=False)
def run_plant(plant_file: str, start_over: bool = False) -> Any:
    """Read what is new, judge it and notify. The run's result is a JobOutcome, also when its state is Failed."""
    plant, outcome = load_plant(plant_file), JobOutcome()
    with (
        open_store(plant.store_path) as store,
        store.lock("job", lambda: progress.report("Waiting for another job on this plant to finish")),
    ):
        steps.beat(store)
        # Sources go one by one, since each holds the store for as long as a file takes.
        for name in plant.sources:
            outcome.sources[name] = _settle(read_source.submit(plant_file, name), name, SourceOutcome)
        futures: dict[str, Any] = {}
        for name in plant.monitors:
            upstream = [allow_failure(futures[other]) for other in plant.upstream(name)]
            futures[name] = run_monitor.submit(plant_file, name, start_over, return_state=False, wait_for=upstream)
        outcome.monitors = {name: _settle(future, name, MonitorOutcome) for name, future in futures.items()}
        steps.beat(store)
        futures = {name: notify_channel.submit(plant_file, name) for name in plant.channels}
        outcome.channels = {name: _settle(future, name, ChannelOutcome) for name, future in futures.items()}
    for part in outcome.parts():
        for line in part.notes + part.errors:
            get_run_logger().info(line)
    if outcome.exit_status:
        return Failed(message="A source or monitor failed; the others went on. See the log.", data=outcome)
    return outcome


def _settle(future: Any, name: str, failed: Callable[..., OutcomeT]) -> OutcomeT:
    """One task's failure does not stop the others."""
    result = future.result(raise_on_failure=False)
    return failed(crash=describe_crash(name, result)) if isinstance(result, BaseException) else result
