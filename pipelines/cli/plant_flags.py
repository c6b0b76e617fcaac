"""The flags and steps that the commands on a plant file share."""

import getpass
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.cli.output import working

if TYPE_CHECKING:
    from monitoring.alarms.life_cycle import Actor
    from monitoring.store.database import Store
    from pipelines.plant.model import Plant

PlantFile = Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")]
OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the report, the alarms and the series.")]
Start = Annotated[str | None, typer.Option("--from", metavar="T", help="Judge from this time, in the plant's zone.")]
End = Annotated[str | None, typer.Option("--to", metavar="T", help="Judge up to but not including this time.")]
Numbers = Annotated[list[int], typer.Argument(metavar="ID...", help="The numbers that list shows.")]
Comment = Annotated[str, typer.Option(help="Kept with the action.")]
Who = Annotated[str | None, typer.Option(help="Who acts. Default: your login name.")]


@contextmanager
def opened_store(plant_file: Path, as_json: bool) -> Iterator[tuple["Plant", "Store"]]:
    with working("Opening the store", as_json=as_json):
        from pipelines.job.results import open_existing_store
        from pipelines.plant.load import load_plant

        plant = load_plant(plant_file)
        with open_existing_store(plant) as store:
            yield plant, store


def actor(who: str | None, comment: str) -> "Actor":
    from monitoring.alarms.life_cycle import Actor

    try:
        return Actor(who or getpass.getuser(), time.time_ns(), comment)
    except (KeyError, OSError):
        return Actor("command line", time.time_ns(), comment)
