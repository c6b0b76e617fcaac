"""The `compare` command."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from pipelines.cli.output import AsJson, print_json, print_lines, working
from pipelines.cli.plant_flags import End, Start

if TYPE_CHECKING:
    from monitoring.alarms.comparing import Change, Episode

_LISTED = 200


def compare(
    before: Annotated[
        Path, typer.Argument(help="A plant file, which is replayed, or a folder that replay has written.")
    ],
    after: Annotated[Path, typer.Argument(help="The same with other settings.")],
    start: Start = None,
    end: End = None,
    within: Annotated[
        str, typer.Option(help="Raises of one alarm that overlap or are this near count as one that moved.")
    ] = "10min",
    as_json: AsJson = False,
) -> None:
    """Show which alarms a change of settings adds, removes or moves."""
    with working("Reading the alarms", as_json=as_json):
        from monitoring.alarms.comparing import compare_episodes
        from monitoring.alarms.json_records import with_iso_times
        from sensors.signals.timebase import parse_duration_ns

        within_ns = parse_duration_ns(within)
        (old, _), (new, zone) = (_episodes(path, start, end) for path in (before, after))
        changes = compare_episodes(old, new, within_ns)
    kinds = {what: [change for change in changes if change.what == what] for what in ("added", "removed", "moved")}
    same = len(changes) - sum(map(len, kinds.values()))
    if as_json:
        listed = {what: [asdict(change.episode) for change in kinds[what]] for what in ("added", "removed")}
        moved = [{key: value for key, value in asdict(change).items() if key != "what"} for change in kinds["moved"]]
        print_json(with_iso_times(listed | {"moved": moved, "unchanged": same}))
        return
    counts = ", ".join(f"{len(group):,} {what}" for what, group in kinds.items())
    different = [change for change in changes if change.what != "same"]
    lines = [
        f"{len(old):,} alarms before and {len(new):,} after: {counts}, {same:,} unchanged. Times are in {zone.key}."
    ]
    lines += [_describe(change, zone) for change in different[:_LISTED]]
    print_lines(lines + [f"--json lists the other {len(different) - _LISTED:,}."] * (len(different) > _LISTED))


def _episodes(path: Path, start: str | None, end: str | None) -> tuple[list["Episode"], ZoneInfo]:
    import tempfile

    from estimators.errors import InputError
    from monitoring.alarms.comparing import read_episodes
    from pipelines.job.replay import replay, replay_scope
    from pipelines.plant.load import load_plant
    from pipelines.progress import show_progress

    if path.is_dir() or path.suffix.lower() == ".csv":
        if start or end:
            raise InputError("--from and --to apply to plant files. Give them to replay when the folders are made.")
        return read_episodes(path / "alarms.csv" if path.is_dir() else path), ZoneInfo("UTC")
    plant = load_plant(path)
    with tempfile.TemporaryDirectory() as out:
        outcome, _ = replay(plant, Path(out), replay_scope(plant, start, end, None), show_progress)
        if outcome.exit_status:
            # A monitor that failed would look like one whose alarms were all tuned away.
            raise InputError("\n".join(outcome.problems()))
        return read_episodes(Path(out, "alarms.csv")), plant.zone


def _describe(change: "Change", zone: ZoneInfo) -> str:
    from sensors.signals.timebase import describe_duration, local_text

    episode, was, now = change.episode, change.before, change.after
    line = f"  {change.what:8} {local_text(episode.raised_ns, zone)}  {episode.monitor}, {episode.name}: "
    if not (was and now):
        return line + f"{episode.priority.upper()}  {' '.join(episode.message.split())}"
    parts = [f"{was.priority} to {now.priority} priority"] * (was.priority != now.priority)
    for verb, old_ns, new_ns in [("raised", was.raised_ns, now.raised_ns), ("cleared", was.cleared_ns, now.cleared_ns)]:
        if old_ns and new_ns and old_ns != new_ns:
            parts.append(
                f"{verb} {describe_duration(abs(new_ns - old_ns))} {'later' if new_ns > old_ns else 'earlier'}"
            )
        elif old_ns != new_ns:
            parts.append("now clears" if new_ns else "no longer clears")
    return line + ", ".join(parts)
