"""The `suggestions` commands."""

from collections.abc import Callable

from pipelines.cli.output import AsJson, command_group, say
from pipelines.cli.plant_flags import Comment, Numbers, PlantFile, Who, actor, opened_store

app = command_group("List, accept and dismiss suggestions.")


@app.command("list")
def list_suggestions(plant_file: PlantFile, as_json: AsJson = False) -> None:
    """Every suggestion with its status, oldest first."""
    with opened_store(plant_file, as_json) as (plant, store), store.reading() as connection:
        from monitoring.alarms.json_records import stored_suggestion_record
        from monitoring.alarms.life_cycle import load_actions
        from monitoring.store.events import load_suggestions
        from monitoring.store.schema import actions
        from sensors.signals.timebase import local_text

        found = load_suggestions(connection, plant.monitors)
        records = [
            stored_suggestion_record(each, load_actions(connection, actions.c.suggestion == each.id)) for each in found
        ]
    lines = [
        f"{each.id:5}  {each.status:9}  {local_text(each.time_ns, plant.zone)}  {each.monitor}: {each.content['why']}"
        for each in found
    ]
    say(lines or ["No suggestion."], records, as_json)


def _suggestion_command(action: str) -> Callable[..., None]:
    def command(
        plant_file: PlantFile, numbers: Numbers, comment: Comment = "", who: Who = None, as_json: AsJson = False
    ) -> None:
        with opened_store(plant_file, as_json) as (_, store), store.writing() as connection:
            from monitoring.alarms.json_records import stored_suggestion_record
            from monitoring.alarms.life_cycle import act_on_suggestion, get_suggestion

            for number in numbers:
                act_on_suggestion(connection, number, action, actor(who, comment))
            found = [get_suggestion(connection, number) for number in numbers]
        lines = [f"Suggestion {each.id} is {each.status}." for each in found]
        say(lines, [stored_suggestion_record(each) for each in found], as_json)

    return command


app.command("accept", help="Record that suggestions will be followed.")(_suggestion_command("accept"))
app.command("dismiss", help="Turn suggestions down. They do not come back unchanged.")(_suggestion_command("dismiss"))
app.command("reopen", help="Undo accept or dismiss.")(_suggestion_command("reopen"))
