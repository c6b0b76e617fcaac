"""What the console does, from the command line: `alarms`, `suggestions` and `notify`."""

import getpass
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.cli.output import AsJson, print_json, print_lines, working
from pipelines.cli.plants import PlantFile

if TYPE_CHECKING:
    from monitoring.life_cycle import Action, Actor
    from monitoring.standing import Standing
    from monitoring.store.database import Store
    from pipelines.plant.model import Plant

alarms = typer.Typer(help="List, acknowledge and shelve alarms.", no_args_is_help=True, rich_markup_mode=None)
suggestions = typer.Typer(help="List, accept and dismiss suggestions.", no_args_is_help=True, rich_markup_mode=None)
notify = typer.Typer(
    help="Test the channels, or send what waits for them.", no_args_is_help=True, rich_markup_mode=None
)
Numbers = Annotated[list[int], typer.Argument(metavar="ID...", help="The numbers that list shows.")]
Comment = Annotated[str, typer.Option(help="Kept with the action.")]
Who = Annotated[str | None, typer.Option(help="Who acts. Default: your login name.")]


@contextmanager
def _opened(plant_file: Path, as_json: bool) -> Iterator[tuple["Plant", "Store"]]:
    with working("Opening the store", as_json=as_json):
        from pipelines.job.results import open_existing_store
        from pipelines.plant.load import load_plant

        plant = load_plant(plant_file)
        with open_existing_store(plant) as store:
            yield plant, store


def _actor(who: str | None, comment: str) -> "Actor":
    from monitoring.life_cycle import Actor

    try:
        return Actor(who or getpass.getuser(), time.time_ns(), comment)
    except (KeyError, OSError):
        return Actor("command line", time.time_ns(), comment)


def _print_alarms(plant: "Plant", found: list[tuple["Standing", list["Action"]]], as_json: bool) -> None:
    from monitoring.records import standing_record
    from sensors.timebase import local_text

    if as_json:
        print_json([standing_record(*each) for each in found])
        return
    for standing, actions in found:
        alarm, until_ns = standing.alarm, standing.shelved_until_ns
        head = f"{alarm.id:5}  {alarm.priority.upper():6}  {local_text(alarm.raised_ns, plant.zone)}"
        head += f"  {alarm.monitor}, {alarm.name}"
        lines = [f"{head} ({standing.state}{f', shelf ends {local_text(until_ns, plant.zone)}' if until_ns else ''})"]
        details = [
            alarm.message,
            *(f"{local_text(each.time_ns, plant.zone)} {each.who}: {each.action}. {each.comment}" for each in actions),
        ]
        print_lines(lines + [f"       {' '.join(detail.split())}" for detail in details])
    print_lines([] if found else ["No alarm."])


@alarms.command("list")
def list_alarms(
    plant_file: PlantFile,
    everything: Annotated[bool, typer.Option("--all", help="Also those that are cleared and acknowledged.")] = False,
    as_json: AsJson = False,
) -> None:
    """The alarms that are active or unacknowledged, with what has been done about them."""
    with _opened(plant_file, as_json) as (plant, store), store.reading() as connection:
        from monitoring.life_cycle import load_actions
        from monitoring.standing import Standings, needing_attention
        from monitoring.store.events import load_alarms
        from monitoring.store.schema import actions

        standings, older = needing_attention(connection, plant.site, time.time_ns())
        if everything:
            standings = list(
                map(Standings(connection, plant.site, time.time_ns()).of, load_alarms(connection, plant.site.subjects))
            )
        found = [(each, load_actions(connection, actions.c.alarm == each.alarm.id)) for each in standings]
    _print_alarms(plant, found, as_json)
    print_lines(
        [f"--all also lists {older:,} older ones that are not acknowledged."] * bool(older and not everything),
        to_stderr=True,
    )


def _act_on_alarms(
    plant_file: Path, numbers: list[int], action: str, who: str | None, comment: str, as_json: bool, until: str = ""
) -> None:
    with _opened(plant_file, as_json) as (plant, store), store.writing() as connection:
        from monitoring.life_cycle import act_on_alarm, get_alarm, load_actions
        from monitoring.standing import Standings
        from monitoring.store.schema import actions

        for number in numbers:
            act_on_alarm(connection, plant.site, number, action, _actor(who, comment), until)
        standings = Standings(connection, plant.site, time.time_ns())
        found = [
            (standings.of(get_alarm(connection, n)), load_actions(connection, actions.c.alarm == n)) for n in numbers
        ]
    _print_alarms(plant, found, as_json)


@alarms.command()
def shelve(
    plant_file: PlantFile,
    numbers: Numbers,
    until: Annotated[
        str, typer.Option("--until", "--for", metavar="T", help="A time, or a length of time such as 8h.")
    ],
    comment: Comment = "",
    who: Who = None,
    as_json: AsJson = False,
) -> None:
    """Keep alarms quiet for a time, also when they are raised again."""
    _act_on_alarms(plant_file, numbers, "shelve", who, comment, as_json, until)


def _alarm_command(action: str) -> Callable[..., None]:
    def command(
        plant_file: PlantFile, numbers: Numbers, comment: Comment = "", who: Who = None, as_json: AsJson = False
    ) -> None:
        _act_on_alarms(plant_file, numbers, action, who, comment, as_json)

    return command


alarms.command("acknowledge", help="Say that alarms have been seen.")(_alarm_command("acknowledge"))
alarms.command("unacknowledge", help="Undo an acknowledgement.")(_alarm_command("unacknowledge"))
alarms.command("unshelve", help="End a shelf early.")(_alarm_command("unshelve"))


@suggestions.command("list")
def list_suggestions(plant_file: PlantFile, as_json: AsJson = False) -> None:
    """Every suggestion with its status, oldest first."""
    with _opened(plant_file, as_json) as (plant, store), store.reading() as connection:
        from monitoring.life_cycle import load_actions
        from monitoring.records import advice_record
        from monitoring.store.events import load_suggestions
        from monitoring.store.schema import actions
        from sensors.timebase import local_text

        found = load_suggestions(connection, plant.monitors)
        records = [advice_record(each, load_actions(connection, actions.c.suggestion == each.id)) for each in found]
    if as_json:
        print_json(records)
    else:
        lines = [
            f"{each.id:5}  {each.status:9}  {local_text(each.time_ns, plant.zone)}  {each.monitor}: "
            f"{each.content['why']}"
            for each in found
        ]
        print_lines(lines or ["No suggestion."])


def _suggestion_command(action: str) -> Callable[..., None]:
    def command(
        plant_file: PlantFile, numbers: Numbers, comment: Comment = "", who: Who = None, as_json: AsJson = False
    ) -> None:
        with _opened(plant_file, as_json) as (_, store), store.writing() as connection:
            from monitoring.life_cycle import act_on_suggestion, get_suggestion
            from monitoring.records import advice_record

            for number in numbers:
                act_on_suggestion(connection, number, action, _actor(who, comment))
            found = [get_suggestion(connection, number) for number in numbers]
        if as_json:
            print_json([advice_record(each) for each in found])
        else:
            print_lines(f"Suggestion {each.id} is {each.status}." for each in found)

    return command


suggestions.command("accept", help="Record that suggestions will be followed.")(_suggestion_command("accept"))
suggestions.command("dismiss", help="Turn suggestions down. They do not come back unchanged.")(
    _suggestion_command("dismiss")
)
suggestions.command("reopen", help="Undo accept or dismiss.")(_suggestion_command("reopen"))


def report_trials(failures: dict[str, str | None], passed: str, as_json: bool, failed_status: int = 1) -> None:
    if as_json:
        print_json({name: {"ok": failure is None, "failure": failure} for name, failure in failures.items()})
    else:
        print_lines(f"{name}: {f'FAILED. {failure}' if failure else passed}" for name, failure in failures.items())
    raise typer.Exit(failed_status * any(failures.values()))


@notify.command("test")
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
    report_trials(failures, "sent", as_json)


@notify.command("send")
def send_waiting(plant_file: PlantFile, as_json: AsJson = False) -> None:
    """Send what waits now, without running the job."""
    with _opened(plant_file, as_json) as (plant, store):
        from monitoring.delivery.sending import deliver

        failures = {
            name: deliver(store, plant.site, name, each, at_once=True).failure for name, each in plant.channels.items()
        }
    report_trials(failures, "nothing waits", as_json)
