"""The main job as a Prefect flow. Tasks get paths and names, never data or secrets.

Call `prefect_environment.prepare` before importing this module, since Prefect reads its settings on import.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from prefect import allow_failure, flow, get_client, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.logging import get_run_logger
from prefect.runtime import flow_run, task_run
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Completed, Failed
from prefect.task_runners import ThreadPoolTaskRunner

from monitoring.store.database import Store, open_store
from pipelines.job import steps
from pipelines.job.cluster import cluster_arguments, in_groups, worker_plant
from pipelines.job.judge import Scope
from pipelines.job.outcome import ChannelOutcome, JobOutcome, MonitorOutcome, Outcome, SourceOutcome, describe_crash
from pipelines.plant.load import load_plant
from pipelines.plant.model import Plant
from pipelines.progress import show_progress
from sensors.signals.timebase import iso_utc

OutcomeT = TypeVar("OutcomeT", bound=Outcome)
Submit = Callable[..., Any]
_THREADS = 8
# Prefect takes longer to send a task to Dask than most monitors take to run, so at a large site they share tasks.
_FEWEST_GROUPS, _GROUPS_A_WORKER = 16, 4


class _Busy(Exception):
    pass


@task(task_run_name="read {source}", cache_policy=NO_CACHE, persist_result=False)
def read_source(plant_file: str, source: str) -> SourceOutcome:
    plant = worker_plant(plant_file, flow_run.id)
    with open_store(plant.store_address) as store:
        return steps.read_source(store, plant, source, show_progress)


def _monitors_name() -> str:
    first, *others = task_run.parameters["monitors"]
    return f"monitors {first} to {others[-1]}" if others else f"monitor {first}"


@task(task_run_name=_monitors_name, cache_policy=NO_CACHE, persist_result=False)
def run_monitors(plant_file: str, monitors: list[str], start_over: bool) -> dict[str, MonitorOutcome]:
    plant, scope = worker_plant(plant_file, flow_run.id), Scope(start_over=start_over)
    with open_store(plant.store_address) as store:
        return {name: steps.run_monitor(store, plant, name, scope, show_progress) for name in monitors}


@task(task_run_name="notify {channel}", cache_policy=NO_CACHE, persist_result=False)
def notify_channel(plant_file: str, channel: str) -> ChannelOutcome:
    plant = worker_plant(plant_file, flow_run.id)
    with open_store(plant.store_address) as store:
        return steps.notify_channel(store, plant, channel)


def _run_name() -> str:
    return f"{Path(flow_run.parameters['plant_file']).stem} {iso_utc(time.time_ns() // 10**9 * 10**9)}"


@flow(name="plantwatch", flow_run_name=_run_name, persist_result=False, task_runner=ThreadPoolTaskRunner(_THREADS))
def run_plant(plant_file: str, start_over: bool = False, scheduled: bool = False, notifies: bool = True) -> Any:
    """Read what is new, judge it and notify. The run's result is a JobOutcome, also when its state is Failed.

    A `scheduled` run is skipped while another is going. `notifies` is off where something else sends the messages.
    """

    def waiting() -> None:
        if scheduled:
            raise _Busy
        show_progress("Waiting for another job on this plant to finish")

    plant = load_plant(plant_file)
    try:
        with open_store(plant.store_address) as store, store.lock("job", waiting):
            outcome = _run_tasks(store, plant, start_over, notifies)
    except _Busy:
        return Completed(name="Skipped", message="Another run on this plant is still going.")
    for line in (line for part in outcome.parts() for line in part.notes):
        get_run_logger().info("%s", line)
    for line in outcome.problems():
        get_run_logger().error("%s", line)
    create_table_artifact(outcome.summary(), description="What this run did")
    if outcome.exit_status:
        return Failed(message="A source or monitor failed; the others went on. See the log.", data=outcome)
    return outcome


def _run_tasks(store: Store, plant: Plant, start_over: bool, notifies: bool) -> JobOutcome:
    plant_file, outcome = str(plant.path), JobOutcome()
    steps.beat(store)
    with _submitter(plant) as (submit, most_tasks):
        futures = {name: submit(read_source, [], plant_file=plant_file, source=name) for name in plant.sources}
        outcome.sources = {name: _settle(future, name, SourceOutcome) for name, future in futures.items()}
        outcome.monitors = _run_groups(submit, plant, in_groups(list(plant.monitors), most_tasks), start_over)
    futures = {name: notify_channel.submit(plant_file, name) for name in plant.channels if notifies}
    outcome.channels = {name: _settle(future, name, ChannelOutcome) for name, future in futures.items()}
    steps.finish(store, plant)
    return outcome


def _run_groups(submit: Submit, plant: Plant, groups: list[list[str]], start_over: bool) -> dict[str, MonitorOutcome]:
    futures, outcomes = dict[str, Any](), dict[str, MonitorOutcome]()
    for group in groups:
        upstream = [
            allow_failure(futures[other]) for name in group for other in plant.upstream(name) if other in futures
        ]
        future = submit(run_monitors, upstream, plant_file=str(plant.path), monitors=group, start_over=start_over)
        futures |= dict.fromkeys(group, future)
    for group in groups:
        if not isinstance(result := _result(futures[group[0]]), BaseException):
            outcomes |= result
        elif len(group) > 1:
            # A monitor that kills its worker must not take its group with it.
            outcomes |= _run_groups(submit, plant, [[name] for name in group], start_over)
        else:
            outcomes[group[0]] = MonitorOutcome(crash=describe_crash(group[0], result))
    return outcomes


@contextmanager
def _submitter(plant: Plant) -> Iterator[tuple[Submit, int]]:
    """Submits a task with what it waits for and its arguments, to threads or to Dask. Also gives the most tasks."""
    if plant.settings.dask is None:
        yield lambda task, upstream, **arguments: task.submit(wait_for=upstream, **arguments), len(plant.monitors)
        return
    where = cluster_arguments(plant)
    from prefect_dask import DaskTaskRunner

    # Each worker would otherwise start a temporary server of its own.
    with (
        get_client(sync_client=True) as client,
        temporary_settings({PREFECT_API_URL: str(client.api_url)}),
        DaskTaskRunner(address=where["address"])
        if "address" in where
        else DaskTaskRunner(cluster_kwargs=where) as runner,
    ):
        most_tasks = max(_FEWEST_GROUPS, _GROUPS_A_WORKER * len(runner.client.nthreads()))
        yield lambda task, upstream, **arguments: runner.submit(task, arguments, wait_for=upstream), most_tasks


def _result(future: Any) -> Any:
    """Or the error: one task's failure does not stop the others."""
    try:
        return future.result(raise_on_failure=False)
    except Exception as error:
        return error


def _settle(future: Any, name: str, failed: Callable[..., OutcomeT]) -> OutcomeT:
    result = _result(future)
    return failed(crash=describe_crash(name, result)) if isinstance(result, BaseException) else result
