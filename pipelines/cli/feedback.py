"""The `feedback` commands."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pipelines.cli.output import AsJson, command_group, say
from pipelines.cli.plant_flags import Comment, Numbers, PlantFile, Who, actor, opened_store

if TYPE_CHECKING:
    from monitoring.store.feedback import StoredFeedback
    from pipelines.plant.model import Plant

app = command_group("Tell a drift monitor what is normal, or take that back.")
MonitorName = Annotated[str, typer.Argument(metavar="MONITOR", help="The monitor's name in the plant file.")]
Alarm = Annotated[int | None, typer.Option(metavar="ID", help="Take the period from this alarm.")]
Start = Annotated[str, typer.Option("--from", metavar="T", help="The period's start, in the plant's zone.")]
End = Annotated[str, typer.Option("--to", metavar="T", help="The period's end.")]


def _print(plant: "Plant", found: list["StoredFeedback"], as_json: bool) -> None:
    from monitoring.feedback import feedback_record
    from sensors.signals.timebase import local_text

    lines = []
    for told in found:
        period = f"{local_text(told.start_ns, plant.zone)} to {local_text(told.end_ns, plant.zone)}"
        said = f"{told.who}: {' '.join(told.comment.split())}" if told.comment else told.who
        lines.append(f"{told.id:5}  {told.status:12}  {told.monitor}, {told.kind.replace('_', ' ')}, {period} ({said})")
    if any(told.is_undated for told in found):
        lines.append("The job acts on it with the next data, once the period is over.")
    say(lines or ["No feedback."], [feedback_record(told) for told in found], as_json)


def _telling(kind: Literal["normal", "new_normal"]) -> Callable[..., None]:
    def command(
        plant_file: PlantFile,
        monitor: MonitorName,
        start: Start = "",
        end: End = "",
        alarm: Alarm = None,
        comment: Comment = "",
        who: Who = None,
        as_json: AsJson = False,
    ) -> None:
        with opened_store(plant_file, as_json) as (plant, store), store.writing() as connection:
            from monitoring.feedback import tell

            told = tell(connection, plant.site, monitor, kind, actor(who, comment), start=start, end=end, alarm=alarm)
        _print(plant, [told], as_json)

    return command


app.command("normal", help="Say that a stretch was normal, so that its like raises no alarm.")(_telling("normal"))
app.command(
    "new-normal",
    help="Take the unit as it is in a period as the reference, such as after a repair.\n\n"
    "By default the period begins with the next data, and lasts 500 rows or a day.",
)(_telling("new_normal"))


@app.command()
def undo(plant_file: PlantFile, numbers: Numbers, who: Who = None, as_json: AsJson = False) -> None:
    """Take feedback back. What was judged under it stays as it is."""
    with opened_store(plant_file, as_json) as (plant, store), store.writing() as connection:
        from monitoring.feedback import withdraw

        found = [withdraw(connection, number, actor(who, "")) for number in numbers]
    _print(plant, found, as_json)


@app.command("list")
def list_feedback(
    plant_file: PlantFile,
    toml: Annotated[
        bool, typer.Option("--toml", help="Print it as keys for the plant file, with which a replay gives the same.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """All that the monitors have been told in the store, oldest first."""
    with opened_store(plant_file, as_json) as (plant, store), store.reading() as connection:
        from monitoring.feedback import plant_file_entry
        from monitoring.store.feedback import load_feedback

        found = load_feedback(connection, plant.monitors)
    if not toml:
        _print(plant, found, as_json)
        return
    lines = []
    for name in plant.monitors:
        if entries := [entry for told in found if told.monitor == name and (entry := plant_file_entry(told))]:
            heading = f"# Under [monitors.{json.dumps(name, ensure_ascii=False)}]"
            lines += [heading, "feedback = [", *(f"    {entry}," for entry in entries), "]"]
    say(lines or ["# The job has acted on no feedback."], lines, as_json)
