"""The `demo` command."""

from pathlib import Path
from typing import Annotated

import typer

from pipelines.cli.output import AsJson, print_json, print_lines, shell_word, working


def demo(
    folder: Annotated[Path, typer.Option("--dir", "--out", metavar="DIR", help="Where to put the demo plant.")] = Path(
        "plantwatch-demo"
    ),
    as_json: AsJson = False,
) -> None:
    """Simulate a small steelworks with known faults, and run the flow on it."""
    print_lines(
        ["Simulating a small steelworks and running the job on it. This takes a minute or two."] * (not as_json),
        to_stderr=True,
    )
    with working("Simulating", as_json=as_json):
        from monitoring.result_files import alarm_record
        from pipelines.demo.works import write_demo_plant
        from pipelines.job.results import export_results
        from pipelines.live import run_live
        from pipelines.plant.load import load_plant
        from pipelines.progress import show_progress
        from sensors.signals.timebase import describe_duration, iso_utc, local_text

        faults = write_demo_plant(folder, show_progress)
        plant = load_plant(folder / "plant.toml")
        outcome = run_live(plant)
        show_progress("Writing the report")
        results = export_results(plant, folder)
    lines, planted = ["All data in this demo is simulated."], []
    for fault in faults:
        found = [alarm for alarm in results.alarms if fault.explains(alarm)]
        lines += ["", f"Planted at {local_text(fault.start_ns, plant.zone)}: {fault.what}."]
        lines += [
            f"  Found after {describe_duration(alarm.raised_ns - fault.start_ns)}: {alarm.message}" for alarm in found
        ]
        lines += ["  Not found."] * (not found)
        lines += [
            f"  Suggested: {each.content['why']}" for each in results.suggestions if each.monitor == fault.monitor
        ]
        planted.append({"what": fault.what, "start": iso_utc(fault.start_ns), "found": bool(found)})
    others = [alarm for alarm in results.alarms if not any(fault.explains(alarm) for fault in faults)]
    if as_json:
        print_json({"planted": planted, "other_alarms": list(map(alarm_record, others)), "report": str(results.report)})
    else:
        lines += (
            ["", *(f"Not planted: {alarm.message}" for alarm in others)]
            if others
            else ["", "No other alarm was raised."]
        )
        console = f"plantwatch console {shell_word(folder / 'plant.toml')}"
        print_lines([*lines, f"Open the report in a browser: {results.report}", f"Start the console: {console}"])
    print_lines(outcome.problems(), to_stderr=True)
    raise typer.Exit(outcome.exit_status)
