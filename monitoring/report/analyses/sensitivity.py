"""The page on a plant under its controller."""

import numpy as np

from estimators.interaction import gains
from estimators.interaction.closed_loop import largest_gain
from estimators.interaction.loop_analysis import FUNCTIONS, LoopAnalysis
from monitoring.figures import Figure, HeatMap, Line, Plot, Section, Table, digits
from monitoring.report.analyses.pairing import FREQUENCY
from monitoring.report.rendering import AnalysisPage

TITLES = {
    "output": "Output sensitivity S",
    "complementary": "Complementary sensitivity T",
    "input": "Input sensitivity S G",
}
_MOST_LOOPS_DRAWN = 4


def sensitivity_verdict(analysis: LoopAnalysis) -> str:
    return f"The loop is stable. With the units scaled out, its sensitivity peaks at {analysis.unit_free_peak:.2f}."


def sensitivity_page(analysis: LoopAnalysis) -> AnalysisPage:
    loop, names = analysis.loop, analysis.loop.plant.outputs
    middle = analysis.crossover_rad_s
    shown = np.flatnonzero(np.abs(np.log10(loop.frequencies_rad_s / middle)) < 2.5)[::2]
    frequencies, own = loop.frequencies_rad_s[shown], loop.at(loop.frequencies_rad_s[shown])

    def plot(label: str, lines: list[Line], levels: tuple[float, ...] = (1,)) -> Plot:
        return Plot(label, FREQUENCY, lines, log_x=True, log_y=True, levels=levels)

    figures: list[Figure] = []
    for key in FUNCTIONS:
        values = np.linalg.svd(getattr(own, key), compute_uv=False)
        lines = [Line("largest", frequencies, values[:, 0]), Line("smallest", frequencies, values[:, -1], "dashed", 1)]
        figures.append(plot(f"{TITLES[key]}, singular values", lines))
    each = [Line(name, frequencies, np.abs(own.output[:, i, i])) for i, name in enumerate(names)]
    figures.append(plot("Each loop's own |S|", each))
    rows = [[TITLES[key], p.peak, p.at_rad_s, p.bandwidth_rad_s] for key, p in analysis.peaks.items()]
    rows += [[f"S of {name} alone", p.peak, p.at_rad_s, p.bandwidth_rad_s] for name, p in analysis.loop_peaks.items()]
    figures.append(Table("", ["Function", "Peak", "At (rad/s)", "Bandwidth (rad/s)"], rows))
    few = slice(None, None, 8)
    of_plant = [gains.minimised_condition_number(gain, "inputs") for gain in own.plant[few]]
    of_controller = [gains.minimised_condition_number(gain, "outputs") for gain in own.controller[few]]
    conditions = [
        Line("plant, inputs scaled", frequencies[few], of_plant),
        Line("controller, outputs scaled", frequencies[few], of_controller),
    ]
    figures.append(plot("Minimised condition numbers", conditions, (2,)))
    sections = [Section("Sensitivities", ["Singular values depend on the outputs' units."], figures)]

    arrays = analysis.structure
    maps = [
        HeatMap(f"Structure array of T~, kappa {digits(arrays.kappa)}", names, names, arrays.array),
        HeatMap("Structure array of Delta", names, names, arrays.delta),
    ]
    text = "H2 norms in the signals' own units. A row is a disturbed output and a column a disturbing loop."
    sections.append(Section("Structure arrays", [text], maps))
    absolute, relative, drawn = (
        analysis.interaction[shown],
        analysis.relative_interaction[shown],
        names[:_MOST_LOOPS_DRAWN],
    )
    itfm = [
        plot(
            f"{name} through the other loops" if i == j else f"{name} from the loop of {other}",
            [
                Line("interaction", frequencies, np.abs(absolute[:, i, j])),
                Line("relative", frequencies, np.abs(relative[:, i, j]), colour=3),
                Line("loop G K", frequencies, np.abs(own.loop[:, i, j]), "dashed", 0),
            ],
        )
        for i, name in enumerate(drawn)
        for j, other in enumerate(drawn)
    ]
    text = "Of the loop G K. Interaction matters where it comes near the loop's own gain, around the bandwidth."
    sections.append(Section("Interaction transfer function matrix", [text], itfm, len(drawn)))
    if follow := analysis.follow_up:
        at, predicted = follow.frequencies_rad_s, loop.at(follow.frequencies_rad_s)
        plots = [
            plot(
                f"{name}: the error's amplitude spectrum, scaled to the peak of |S|",
                [
                    Line("logged error", at, spectrum / spectrum.max() * analysis.loop_peaks[name].peak),
                    Line("its own |S|", at, np.abs(predicted.output[:, i, i]), "dashed"),
                    Line("largest gain of S", at, largest_gain(predicted.output), "dashed"),
                    Line("largest gain of T", at, largest_gain(predicted.complementary), "dashed"),
                ],
            )
            for i, (name, spectrum) in enumerate(zip(names, np.sqrt(follow.spectra.T), strict=True))
        ]
        sections.append(Section("Follow-up against the log", follow.findings, plots))
    gravity = analysis.unit_free_peak > 2
    return AnalysisPage(
        f"Closed loop of {', '.join(names)}",
        f"With {', '.join(loop.plant.inputs)}, under {'single loops' if loop.pairs else 'a multivariable controller'}.",
        sensitivity_verdict(analysis),
        analysis.warnings,
        sections,
        "medium" if gravity else "",
    )
