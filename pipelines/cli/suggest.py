"""The `suggest` command."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.cli import analysis_flags as shared
from pipelines.cli.output import AsJson, print_json, print_lines, working, wrote

if TYPE_CHECKING:
    from estimators.compensation.suggest import Advice, Offer
    from estimators.compensation.wishes import Wishes

_DESIGNS = (
    "Try one design alone: retuning, re_pairing, triangular, sparse, static_decoupling, svd_decoupling, "
    "least_squares, static_compensator, first_order or lqg."
)


def suggest(
    model: shared.PlantModel,
    controller: Annotated[
        Path | None,
        typer.Option(metavar="MODEL", help="What is installed today. Default: well-tuned single loops."),
    ] = None,
    design: Annotated[str | None, typer.Option(metavar="KIND", help=_DESIGNS)] = None,
    peak: Annotated[float, typer.Option(help="The highest sensitivity peak to design for.")] = 1.6,
    valve_gain: Annotated[
        float | None,
        typer.Option(help="How many times harder than today a valve may work. Default: 2.5, or 5 for lqg."),
    ] = None,
    steps: Annotated[str, typer.Option(metavar="C=N,...", help="The usual step in each output's set-point.")] = "",
    limits: shared.Limits = "",
    rates: Annotated[str, typer.Option(metavar="A=N,...", help="How far each valve can move in a second.")] = "",
    weights: Annotated[
        str, typer.Option(metavar="NAME=N,...", help="Of the outputs in least squares, or the inputs in a compensator.")
    ] = "",
    gain_error: Annotated[float, typer.Option(help="The share by which a valve's gain may be wrong.")] = 0.2,
    delay_error: Annotated[float, typer.Option(help="The share by which a dead time may be too short.")] = 0.2,
    directions: Annotated[int | None, typer.Option(metavar="N", help="Principal directions to control.")] = None,
    lag: Annotated[
        float | None,
        typer.Option(metavar="S", parser=shared.seconds, help="The outputs' lag, for a model of gains only."),
    ] = None,
    pick: Annotated[int, typer.Option(metavar="N", min=1, help="The suggestion that the two flags below write.")] = 1,
    out: Annotated[Path | None, typer.Option(metavar="MODEL", help="Write its controller as a model file.")] = None,
    structured_text: Annotated[
        Path | None, typer.Option(metavar="FILE.st", help="Write it as an IEC 61131-3 function block.")
    ] = None,
    cycle: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            parser=shared.seconds,
            help="The function block's cycle time. Default: the model's, or one that suits.",
        ),
    ] = None,
    report: shared.Report = None,
    as_json: AsJson = False,
) -> None:
    """Suggest changes to the control that are proved to win on the model."""
    with working("Reading the model", as_json=as_json):
        from estimators.compensation.suggest import suggest as advise
        from estimators.compensation.wishes import Wishes
        from estimators.errors import InputError
        from monitoring.report.analyses.suggestions import suggestions_page
        from pipelines.progress import show_progress
        from sensors.sources.model_files import read_knowledge

        shared.refuse_overwriting([out, structured_text, report], [model, controller])
        wishes = Wishes(
            design=design and design.lower().replace("-", "_"),
            peak=peak,
            valve_gain=valve_gain,
            steps=shared.numbers("--steps", steps),
            limits=shared.ranges("--limits", limits),
            rates=shared.numbers("--rates", rates),
            weights=shared.numbers("--weights", weights),
            gain_error=gain_error,
            delay_error=delay_error,
            directions=directions,
            lag_s=lag,
        )
        known, written = read_knowledge(model), [report]
        advice = advise(known, shared.optional_model(controller), wishes, show_progress)
        if report:
            suggestions_page(advice, list(known.model.outputs)).write(report)
        if advice.offers and (out or structured_text):
            if pick > len(advice.offers):
                raise InputError(f"--pick is {pick}, and there are {len(advice.offers)} suggestions. Pick a lower one.")
            _write(advice.offers[pick - 1], wishes, out, structured_text, cycle)
            written += [out, structured_text]
    if unwritten := [str(path) for path in (out, structured_text) if path and not advice.offers]:
        print_lines([f"There is no suggestion to write to {' or '.join(unwritten)}."], to_stderr=True)
    if as_json:
        print_json([offer.to_json() | {"notes": advice.notes} for offer in advice.offers])
        if not advice.offers:
            print_lines(_describe(advice), to_stderr=True)
    else:
        print_lines([*_describe(advice), *wrote(*written)])


def _write(offer: "Offer", wishes: "Wishes", out: Path | None, code: Path | None, cycle_s: float | None) -> None:
    import numpy as np

    from estimators.compensation.lqg import Feedforward
    from estimators.compensation.runtime import running_controller
    from estimators.compensation.structured_text import structured_text
    from estimators.compensation.wishes import limit_arrays
    from estimators.errors import InputError
    from monitoring.writing import replacing, write_json

    controller, forward = offer.candidate.controller, offer.candidate.settings.get("feedforward")
    if code:
        # Holding the output for a cycle costs about 3 degrees of phase at the longest one allowed.
        longest_s = max(0.1 / offer.after["crossover_rad_s"], controller.dt or 0)
        if cycle_s and cycle_s > longest_s:
            raise InputError(f"--cycle {cycle_s:g} is too slow for the proof to hold. Give {longest_s:.2g} s or less.")
        cycle_s = cycle_s if cycle_s is not None else controller.dt or min(1.0, 10 ** np.floor(np.log10(longest_s)))
        forward = forward and Feedforward(**{key: np.array(value) for key, value in forward.items()})
        running = running_controller(controller, cycle_s, *limit_arrays(wishes.limits, controller.outputs), forward)
        with replacing(code) as file:
            file.write(structured_text(running, offer.candidate.change).encode())
    if out:
        write_json(out, offer.to_json()["controller"])


def _describe(advice: "Advice") -> Iterator[str]:
    from monitoring.report.analyses.suggestions import describe_settings, title_of

    yield from (f"Note: {note}" for note in advice.notes)
    for place, offer in enumerate(advice.offers, 1):
        yield f"{place}. {title_of(offer.candidate.kind)}. {offer.why}"
        yield from (f"     {line}" for line in describe_settings(offer.to_json()))
    if not advice.offers:
        yield advice.verdict
        yield from (f"  {title_of(kind)}: {why}" for kind, why in advice.rejected.items())
