"""The page on a plant's pairing."""

import numpy as np

from estimators.interaction import gains
from estimators.interaction.gramians import MEASURES
from estimators.interaction.open_loop import Interaction, active_frequencies
from estimators.interaction.pairing import paired_block
from monitoring.figures import Figure, HeatMap, Line, Plot, Section, Table
from monitoring.report.rendering import AnalysisPage

FREQUENCY = "Frequency (rad/s)"
TITLES = {
    "rga": "Relative gains",
    "ria": "Relative interactions",
    "hankel": "Hankel array",
    "h2": "H2 array",
    "hinf": "H-infinity array",
    "participation": "Participation matrix",
    "niederlinski": "Niederlinski index",
    "rijnsdorp": "Rijnsdorp's measure",
    "mu_interaction": "Mu interaction measure",
    "condition_number": "Condition number",
    "minimised_condition_number": "Minimised condition number",
}
MEANINGS = {
    "niederlinski": "unstable with integral action if below 0",
    "rijnsdorp": "no interaction if 0",
    "mu_interaction": "the loops can be tuned one at a time if above 1",
    "condition_number": "depends on the units",
    "minimised_condition_number": "decoupling is unsafe if above 10",
}
_MOST_ROWS_DRAWN = 8


def describe_pairing(pairing: dict[str, str] | None) -> str:
    return ", ".join(f"{output} with {name}" for output, name in pairing.items()) if pairing else "none"


def pairing_verdict(result: Interaction) -> str:
    if not result.pairing:
        return "No pairing can be recommended."
    lead = "The data cannot decide. The likeliest pairing is" if result.undecided else "Pair"
    return f"{lead} {describe_pairing(result.pairing)}."


def describe_compensators(result: Interaction) -> str:
    model = result.model
    return ", ".join(
        f"{model.inputs[item.input]} on {model.outputs[item.output]} "
        f"({'one way' if np.isnan(item.size) else f'{item.size:.2f} of its effect on its own output'})"
        for item in result.compensators
    )


def reasons_left_out(result: Interaction) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for key, why in result.undefined.items():
        if key in TITLES:
            by_reason.setdefault(why, []).append(TITLES[key])
    return [f"Left out: {', '.join(titles)}. {why}" for why, titles in by_reason.items()]


def pairing_page(result: Interaction, weighted: bool) -> AnalysisPage:
    model, pairs = result.model, result.pairings[0] if result.pairings else ()

    def heat_map(key: str) -> HeatMap:
        interval = result.intervals.get(key)
        edges = (interval.low, interval.high) if interval else None
        return HeatMap(TITLES[key], model.outputs, model.inputs, result.measures[key], pairs, edges)

    static: list[Figure] = [heat_map(key) for key in ("rga", "ria") if key in result.measures]
    if rows := [[TITLES[key], result.measures[key], text] for key, text in MEANINGS.items() if key in result.measures]:
        static.append(Table("", ["Measure", "Value", "Reading"], rows))
    if "singular_values" in result.measures:
        values = [f"gain {value:.3g}" for value in result.measures["singular_values"]]
        static += [
            HeatMap(f"Singular directions of the {side}s", values, getattr(model, f"{side}s"), directions)
            for side in ("input", "output")
            for directions in [result.measures[f"{side}_directions"]]
        ]
    gramians = [heat_map(key) for key in MEASURES if key in result.measures]
    if result.augmented:
        arrays = [(f"{TITLES[key]}, filter in series", getattr(result.augmented, key)) for key in ("hankel", "hinf")]
        gramians += [HeatMap(label, model.outputs, model.inputs, array, pairs) for label, array in arrays]
    columns = 2 if len(model.inputs) <= 5 else 1
    framed = "A row is an output and a column an input. The recommended pairs are framed."
    sections = [Section("Steady state", [framed, *reasons_left_out(result)], static, columns)]
    if gramians:
        text = "Each array sums to 1 and depends on the model's units, which the recommendation does not."
        sections.append(
            Section("Weighted Gramian measures" if weighted else "Gramian measures", [text], gramians, columns)
        )
    if pairs and np.ptp(np.abs(result.response), axis=0).any():
        sections.append(_over_frequency(result))
    notes = [result.reason, *result.warnings]
    if len(result.pairings) > 1:
        notes.insert(1, f"Runner-up: {describe_pairing(result.named(1))}.")
    if result.compensators:
        notes.append(f"Worth a compensator: {describe_compensators(result)}.")
    doubtful = not pairs or result.undecided
    title, subtitle = f"Pairing of {', '.join(model.outputs)}", f"With {', '.join(model.inputs)}."
    return AnalysisPage(title, subtitle, pairing_verdict(result), notes, sections, "medium" if doubtful else "")


def _over_frequency(result: Interaction) -> Section:
    model, pairs, active = result.model, result.pairings[0], active_frequencies(result)[1:]
    frequencies, response = result.band.frequencies_rad_s[active], result.response[active]
    relative, marks = gains.relative_gains(response).real, result.band.frequencies_rad_s[[result.band.reference]]
    marks = marks[: bool(result.band.reference)]
    plots = []
    for row, column in pairs[:_MOST_ROWS_DRAWN]:
        strongest = np.argsort(-np.abs(relative[:, row]).max(axis=0))[:5]
        lines = [
            Line(model.inputs[j], frequencies, relative[:, row, j], "solid" if j == column else "dashed")
            for j in sorted({column, *strongest})
        ]
        label = f"Relative gains of {model.outputs[row]}, real part"
        plots.append(Plot(label, FREQUENCY, lines, log_x=True, levels=[1], marks=marks.tolist()))
    few = slice(None, None, max(len(frequencies) // 40, 1))
    bound = [gains.mu_interaction(gain) for gain in paired_block(response[few], pairs)]
    conditions = [
        Line("in the model's units", frequencies, gains.condition_number(response)),
        Line("minimised", frequencies[few], [gains.minimised_condition_number(gain) for gain in response[few]]),
    ]
    label = "Mu interaction measure: a bound on each loop's |T|"
    plots += [
        Plot(label, FREQUENCY, [Line("", frequencies[few], bound)], log_x=True, log_y=True, levels=[1]),
        Plot("Condition number", FREQUENCY, conditions, log_x=True, log_y=True),
    ]
    return Section("Over frequency", ["The paired input is drawn solid."], plots)
