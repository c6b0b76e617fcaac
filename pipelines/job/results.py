"""Write a store's results to a folder, for `export` and `replay` alike."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection

from estimators.errors import InputError
from monitoring import result_files
from monitoring.alarms.health import FAILED_MONITOR
from monitoring.report.page import write_report
from monitoring.report.subject import MonitorSubject, Subject
from monitoring.store.database import Store, open_store, stored_revision
from monitoring.store.events import Alarm, StoredSuggestion, load_alarms, load_suggestions
from monitoring.writing import make_folder
from pipelines.job.track_settings import track_settings
from pipelines.plant.model import Plant


@dataclass(frozen=True)
class Results:
    report: Path
    alarms: list[Alarm]
    suggestions: list[StoredSuggestion]
    notes: list[str]


def result_alarms(connection: Connection, plant: Plant) -> list[Alarm]:
    """A monitor's failure is told as a problem of the run, and is not among its results."""
    return [alarm for alarm in load_alarms(connection, plant.site.subjects) if alarm.name != FAILED_MONITOR]


def check_out_folder(plant: Plant, out: Path) -> None:
    """Results must neither replace an export nor be read as one at the next run."""
    written = [out.resolve() / f"{name}.csv" for name in ("alarms", *plant.monitors)]
    for name, source in plant.sources.items():
        if any(source.would_read(plant.context(name, live=False), path) for path in written):
            raise InputError(f"{out}: [sources.{name}] reads files from this folder. Choose another for the results.")


def open_existing_store(plant: Plant) -> closing[Store]:
    if stored_revision(plant.store_address) is None:
        raise InputError(f"There is no store at {plant.store_address} yet. Run plantwatch run first, or use replay.")
    return open_store(plant.store_address)


def export_results(plant: Plant, out: Path) -> Results:
    with open_existing_store(plant) as store:
        check_out_folder(plant, out)
        return write_results(store, plant, out, replay=False, problems=[])


def write_results(store: Store, plant: Plant, out: Path, *, replay: bool, problems: list[str]) -> Results:
    make_folder(out)
    notes, monitors = [], []
    with store.reading() as connection:
        for name, monitor in plant.monitors.items():
            monitors.append(MonitorSubject.load(connection, monitor, with_evidence=True))
            track = monitors[-1].track
            if track is None and not replay:
                notes.append(f"{name} has not run yet.")
            elif track and track.position_ns is not None and track.settings != track_settings(connection, plant, name):
                notes.append(
                    f"The settings of {name} have changed since it last ran. These results are from the old ones."
                )
            result_files.write_series(connection, track, monitor.columns, out / f"{name}.csv")
        alarms = result_alarms(connection, plant)
        suggestions = load_suggestions(connection, plant.monitors)
        result_files.write_alarms(alarms, out / "alarms.csv")
        result_files.write_suggestions(suggestions, out / "suggestions.json")
        subject = Subject(
            plant.settings.name,
            plant.zone,
            replay,
            list(plant.sources),
            monitors,
            alarms,
            suggestions,
            problems + notes,
        )
        write_report(connection, subject, out / "report.html")
    return Results(out / "report.html", alarms, suggestions, notes)
