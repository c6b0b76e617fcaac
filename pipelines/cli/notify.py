"""The `notify` commands."""

from typing import TYPE_CHECKING

from pipelines.cli.output import AsJson, command_group, say_trials, working
from pipelines.cli.plant_flags import PlantFile, opened_store

if TYPE_CHECKING:
    pass

app = command_group("Test the channels, or send what waits for them.")


@app.command("test")
def test_channels(plant_file: PlantFile, as_json: AsJson = False) -> None:
    """Send a test message to each channel, and say what failed."""
    with working("Sending", as_json=as_json):
        from estimators.errors import InputError
        from pipelines.job.trials import try_channels
        from pipelines.plant.load import load_plant

        plant = load_plant(plant_file)
        if not plant.channels:
            raise InputError(f"{plant_file} has no channel. Add a [notify.NAME] table with a url.")
        failures = try_channels(plant)
    say_trials(failures, "sent", as_json)


@app.command("send")
def send_waiting(plant_file: PlantFile, as_json: AsJson = False) -> None:
    """Send what waits now, without running the job."""
    with opened_store(plant_file, as_json) as (plant, store):
        from monitoring.delivery.sending import deliver

        failures = {
            name: deliver(store, plant.site, name, each, at_once=True).failure for name, each in plant.channels.items()
        }
    say_trials(failures, "nothing waits", as_json)
