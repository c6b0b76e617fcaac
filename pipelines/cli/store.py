"""The `store` commands: backup, restore and tidy."""

import time
from pathlib import Path
from typing import Annotated

import typer

from pipelines.cli.output import AsJson, command_group, say, working, wrote
from pipelines.cli.plant_flags import PlantFile, opened_store

app = command_group("Back up, restore, move and tidy the store.")


@app.command()
def backup(
    plant_file: PlantFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The SQLite file to write. It must not exist.")],
    as_json: AsJson = False,
) -> None:
    """Copy the store to one file, also while the job runs."""
    with working("Copying the store", as_json=as_json):
        import tempfile

        from estimators.errors import InputError
        from monitoring.store.copying import copy_store
        from monitoring.store.database import open_store
        from monitoring.writing import make_folder
        from pipelines.job.results import open_existing_store
        from pipelines.plant.load import load_plant
        from pipelines.progress import show_progress

        if out.exists():
            raise InputError(f"{out} exists, and was left as it is. Choose another name.")
        make_folder(out.parent)
        with (
            open_existing_store(load_plant(plant_file)) as store,
            tempfile.TemporaryDirectory(dir=out.parent) as scratch,
        ):
            with open_store(partial := Path(scratch, "backup.sqlite")) as copy:
                rows = copy_store(store, copy, show_progress)
            partial.replace(out)
    say(wrote(out), {"file": str(out), "rows": rows}, as_json)


@app.command()
def restore(
    plant_file: PlantFile,
    file: Annotated[Path, typer.Argument(help="A backup, or the plantwatch.sqlite of a store that is to be moved.")],
    as_json: AsJson = False,
) -> None:
    """Fill the plant's store, which must be empty, from a file."""
    with working("Copying the store", as_json=as_json):
        from estimators.errors import InputError
        from monitoring.store.copying import copy_store
        from monitoring.store.database import open_store, stored_revision
        from pipelines.plant.load import load_plant
        from pipelines.progress import show_progress

        plant, file = load_plant(plant_file), file / "plantwatch.sqlite" if file.is_dir() else file
        if stored_revision(file) is None:
            raise InputError(f"{file}: There is no store there. Give a file that plantwatch store backup has written.")
        with open_store(file) as copy, open_store(plant.store_address) as store:
            rows = copy_store(copy, store, show_progress)
    say([f"Restored {file} into {plant.store_address}."], {"file": str(file), "rows": rows}, as_json)


@app.command()
def tidy(plant_file: PlantFile, as_json: AsJson = False) -> None:
    """Apply [retention] now. The job does that once an hour."""
    with opened_store(plant_file, as_json) as (plant, store), store.lock("job"):
        from monitoring.store import retention

        gone = retention.tidy(store, plant.retention, plant.monitors, time.time_ns())
    say([f"Removed: {', '.join(f'{count:,} {kind}' for kind, count in gone.items()) or 'nothing'}."], gone, as_json)
