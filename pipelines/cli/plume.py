"""The `plume` command."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from pipelines.cli.analysis_flags import Report, refuse_overwriting
from pipelines.cli.output import AsJson, print_json, print_lines, working, wrote

_COLUMNS = ("t_s", "area_px", "valid", "state", "weighted_px", "volume_px3", "direction_deg", "fire", "peephole_px")
_FRAMES_AT_ONCE = 500


def plume(
    video: Annotated[Path, typer.Argument(metavar="VIDEO", help="A clip from a tuyere camera.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="The table to write, a row a frame.")],
    method: Annotated[str, typer.Option(help="peephole, or birk for the paper's method.")] = "peephole",
    mask: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="A picture that is white where the plume may be. Default: found."),
    ] = None,
    overlay: Annotated[Path | None, typer.Option(metavar="FILE.mp4", help="Write the video with the outline.")] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Measure the coal plume in each frame of a tuyere video."""
    with working("Watching", as_json=as_json), ExitStack() as stack:
        import numpy as np

        from estimators.errors import InputError, nearest_hint
        from monitoring.report.analyses.plume import PlumeLog
        from monitoring.writing import replacing, write_columns
        from pipelines.progress import show_progress
        from sensors.soft.plume.birk import PaperSensor
        from sensors.soft.plume.masks import read_mask
        from sensors.soft.plume.measures import measure_columns
        from sensors.soft.plume.overlay import as_jpeg, draw_outlines, overlay_video
        from sensors.soft.plume.sensor import PlumeSensor
        from sensors.sources.recordings.video import Frame, VideoFile

        methods: dict[str, Any] = {"peephole": PlumeSensor, "birk": PaperSensor}
        if method not in methods:
            raise InputError(f'There is no method "{method}". {nearest_hint(method, methods)}')
        refuse_overwriting([out, report, overlay], [video, mask])
        clip, sensor, log = VideoFile(video), methods[method](read_mask(mask) if mask else None), PlumeLog()
        write = overlay and stack.enter_context(
            overlay_video(stack.enter_context(replacing(overlay)), clip.usual_step_s)
        )

        def measure(frame: Frame) -> tuple[float, ...]:
            found = sensor.measure(frame, frame.time_s)
            if write:
                write(draw_outlines(frame, sensor.outlines(), found), frame.time_s)
            if report:
                log.offer_shot(
                    frame.time_s, found.seen, lambda: as_jpeg(draw_outlines(frame, sensor.outlines(), found))
                )
            return frame.time_s, *found

        def pieces(stream: Iterator[tuple[float, ...]]) -> Iterator[dict[str, np.ndarray]]:
            while len(table := np.array(list(islice(stream, _FRAMES_AT_ONCE)))):
                log.add(table[:, 0], table[:, 1:])
                show_progress(f"Watching: {table[-1, 0]:,.0f} s")
                yield {"t_s": table[:, 0]} | measure_columns(table[:, 1:])

        write_columns(out, _COLUMNS, pieces(map(measure, clip.frames())))
        warnings = [f"{video}: {warning}" for warning in clip.damage.warnings]
        if report:
            log.page(video.name, f"{clip.description}. Method: {method}.", warnings).write(report)
    print_lines(warnings, to_stderr=True)
    if as_json:
        counts = {"frames": log.counts.total(), "valid_frames": log.valid_frames, "states": log.states}
        print_json(counts | {"duration_s": clip.duration_s, "mean_area_px": log.mean_area_px, "warnings": warnings})
    else:
        print_lines([log.verdict(), *(f"  - {note}" for note in log.notes()), *wrote(out, report, overlay)])
