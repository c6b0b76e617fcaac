"""The commands that work on a plant file: `run`, `replay` and `export`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.cli.output import AsJson, print_json, print_lines, working
from pipelines.cli.plant_flags import End, OutFolder, PlantFile, Start

if TYPE_CHECKING:
    from monitoring.store.events import Alarm
    from pipelines.job.outcome import JobOutcome
    from pipelines.plant.model import Plant

_ALARMS_LISTED = 5


def run(
    plant_file: PlantFile,
    start_over: Annotated[
        bool, typer.Option("--start-over", help="Learn anew and judge the stored history again, late rows included.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Process what is new, store it and notify, as a Prefect flow."""
    with working("Checking the plant file", as_json=as_json):
        from monitoring.store.database import open_store
        from pipelines.job.results import result_alarms
        from pipelines.live import run_live
        from pipelines.plant.load import load_plant

        plant = load_plant(plant_file)
        outcome = run_live(plant, start_over=start_over)
        with open_store(plant.store_address) as store, store.reading() as connection:
            alarms = result_alarms(connection, plant)
    _finish(plant, outcome, alarms, None, as_json)


def replay(
    plant_file: PlantFile,
    out: OutFolder,
    start: Start = None,
    end: End = None,
    batch: Annotated[
        str | None, typer.Option(help="Length of a step, such as 10min. It changes the speed, never the results.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run the steps on past data, notifying nobody.

    A replay has a store of its own and needs no Prefect server.
    """
    with working("Checking the plant file", as_json=as_json):
        from pipelines.job.replay import replay as replay_plant
        from pipelines.job.replay import replay_scope
        from pipelines.plant.load import load_plant
        from pipelines.progress import show_progress

        plant = load_plant(plant_file)
        outcome, results = replay_plant(plant, out, replay_scope(plant, start, end, batch), show_progress)
    _finish(plant, outcome, results.alarms if results else [], results.report if results else None, as_json)


def export(plant_file: PlantFile, out: OutFolder, as_json: AsJson = False) -> None:
    """Write the live store's report, alarms and series."""
    with working("Writing the results", as_json=as_json):
        from pipelines.job.outcome import JobOutcome
        from pipelines.job.results import export_results
        from pipelines.plant.load import load_plant

        plant = load_plant(plant_file)
        results = export_results(plant, out)
    print_lines(results.notes, to_stderr=True)
    _finish(plant, JobOutcome(), results.alarms, results.report, as_json)


def _finish(plant: "Plant", outcome: "JobOutcome", alarms: list["Alarm"], report: Path | None, as_json: bool) -> None:
    from monitoring.result_files import alarm_record
    from monitoring.store.events import by_urgency
    from sensors.common.wording import counted
    from sensors.signals.timebase import local_text

    active = [alarm for alarm in alarms if alarm.cleared_ns is None]
    if as_json:
        totals = {"alarms": len(alarms), "active_alarms": [alarm_record(alarm) for alarm in active]}
        print_json(asdict(outcome) | totals | {"report": str(report) if report else None})
    else:
        lines = [
            f"Source {name}: {counted(part.new_rows, 'new row')} from "
            f"{counted(part.pieces_read, plant.sources[name].pieces_are)}"
            for name, part in outcome.sources.items()
        ]
        lines += [
            f"Monitor {name}: judged {counted(part.new_rows, 'row')}, raised {counted(part.alarms_raised, 'alarm')}"
            + (f", made {counted(part.suggestions, 'suggestion')}" if part.suggestions else "")
            for name, part in outcome.monitors.items()
            if not (part.errors or part.crash)
        ]
        lines += [
            f"Channel {name}: sent {counted(part.sent, 'message')}, {part.waiting:,} waiting"
            for name, part in outcome.channels.items()
        ]
        lines += [f"Note: {note}" for part in outcome.parts() for note in part.notes]
        if alarms or not outcome.exit_status:
            lines.append(f"{counted(len(alarms), 'alarm')} in all, {len(active):,} active")
        for alarm in sorted(alarms if report else active, key=by_urgency)[:_ALARMS_LISTED]:
            state = "active" if alarm.cleared_ns is None else "cleared"
            lines.append(
                f"  {alarm.priority.upper()}  {local_text(alarm.raised_ns, plant.zone)}, {state}: {alarm.message}"
            )
        print_lines([*lines, *([f"Report: {report}"] if report else [])])
    print_lines(outcome.problems(), to_stderr=True)
    raise typer.Exit(outcome.exit_status)
