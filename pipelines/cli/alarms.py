"""The `alarms` commands."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.cli.output import AsJson, command_group, print_json, print_lines
from pipelines.cli.plant_flags import Comment, Numbers, PlantFile, Who, actor, opened_store

if TYPE_CHECKING:
    from monitoring.alarms.life_cycle import Action
    from monitoring.alarms.standing import Standing
    from pipelines.plant.model import Plant

app = command_group("List, acknowledge and shelve alarms.")


def _print_alarms(plant: "Plant", found: list[tuple["Standing", list["Action"]]], as_json: bool) -> None:
    from monitoring.alarms.json_records import standing_record
    from sensors.signals.timebase import local_text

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


@app.command("list")
def list_alarms(
    plant_file: PlantFile,
    everything: Annotated[bool, typer.Option("--all", help="Also those that are cleared and acknowledged.")] = False,
    as_json: AsJson = False,
) -> None:
    """The alarms that are active or unacknowledged, with what has been done about them."""
    with opened_store(plant_file, as_json) as (plant, store), store.reading() as connection:
        from monitoring.alarms.life_cycle import load_actions
        from monitoring.alarms.standing import Standings, needing_attention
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
    with opened_store(plant_file, as_json) as (plant, store), store.writing() as connection:
        from monitoring.alarms.life_cycle import act_on_alarm, get_alarm, load_actions
        from monitoring.alarms.standing import Standings
        from monitoring.store.schema import actions

        for number in numbers:
            act_on_alarm(connection, plant.site, number, action, actor(who, comment), until)
        standings = Standings(connection, plant.site, time.time_ns())
        found = [
            (standings.of(get_alarm(connection, n)), load_actions(connection, actions.c.alarm == n)) for n in numbers
        ]
    _print_alarms(plant, found, as_json)


@app.command()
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


app.command("acknowledge", help="Say that alarms have been seen.")(_alarm_command("acknowledge"))
app.command("unacknowledge", help="Undo an acknowledgement.")(_alarm_command("unacknowledge"))
app.command("unshelve", help="End a shelf early.")(_alarm_command("unshelve"))
