"""The pictures of which loop disturbs which, for `structure` and the `loops` monitor."""

import numpy as np

from estimators.interaction.logged_structure import LoggedStructure
from monitoring.figures import Arrow, Diagram, Figure, HeatMap, Line, Plot, Section, digits
from monitoring.report.analyses.pairing import FREQUENCY
from monitoring.report.rendering import AnalysisPage
from sensors.common.wording import counted


def describe_coupling(found: LoggedStructure, row: int, column: int) -> str:
    share, low, high = (100 * part[row, column] for part in (found.share.value, found.share.low, found.share.high))
    return (
        f"{found.outputs[row]} is disturbed by the loop of {found.outputs[column]}, whose set-point moves give it "
        f"{share:.0f} % ({low:.0f} to {high:.0f}) of its control error"
    )


def describe_couplings(found: LoggedStructure) -> list[str]:
    place = list(found.outputs).index
    lines = [f"{describe_coupling(found, place(a), place(b))}." for a, b in found.couplings]
    if undecided := found.pairs(found.undecided):
        pairs = "; ".join(f"{output} by {other}" for output, other in undecided)
        lines.append(f"The log cannot tell whether these are disturbed: {pairs}.")
    return lines


def structure_verdict(found: LoggedStructure) -> str:
    if not found.all_follow:
        return "An output does not follow its set-point, so do not trust these couplings. See the warning."
    if found.couplings:
        return f"{counted(len(found.couplings), 'coupling')} found."
    return (
        "No coupling was found, but some cannot be ruled out." if found.undecided.any() else "No loop disturbs another."
    )


def structure_sections(found: LoggedStructure, title: str = "Which loop disturbs which") -> list[Section]:
    names, named = found.outputs, [(row, column) for row, column in np.argwhere(found.named).tolist()]
    arrows = [Arrow(column, row, f"{100 * found.share.value[row, column]:.0f} %") for row, column in named]
    arrows += [Arrow(column, row, "?", certain=False) for row, column in np.argwhere(found.undecided).tolist()]
    share, edges = 100 * found.share.value, (100 * found.share.low, 100 * found.share.high)
    figures: list[Figure] = [
        Diagram("An arrow points at the disturbed loop; a dashed one is undecided", names, arrows),
        HeatMap("Share of the control error (%)", names, names, share, named, edges, full_at=100),
        HeatMap(
            f"Structure array: response to each set-point, less the wanted one; kappa {digits(found.kappa)}",
            *(names, names, found.array, named, (found.low, found.high)),
            shading=share,
            full_at=100,
        ),
        HeatMap(
            "Delta: how far the open loop is from the wanted one",
            names,
            names,
            found.delta,
            named,
            shading=share,
            full_at=100,
        ),
    ]
    shown = slice(150, None, 3)
    own = np.abs(1 - np.diagonal(found.tracking[shown], axis1=1, axis2=2))
    lines = [Line(name, found.frequencies_rad_s[shown], own[:, loop]) for loop, name in enumerate(names)]
    figures.append(Plot("Each loop's sensitivity |S|, as identified", FREQUENCY, lines, log_x=True, levels=[1]))
    text = (
        "A row is a disturbed output and a column a disturbing loop. Named couplings are framed, and intervals are "
        "at 90 %. The structure arrays are H2 norms in the signals' own units; the shares have none. "
        "Kappa is the largest miss of a loop's own response, and 0 unless a wanted one is given."
    )
    return [Section(title, [text], figures, 2 if len(names) <= 4 else 1)]


def structure_page(found: LoggedStructure) -> AnalysisPage:
    return AnalysisPage(
        f"Loops of {', '.join(found.outputs)}",
        "From logged set-points and outputs.",
        structure_verdict(found),
        describe_couplings(found) + found.warnings,
        structure_sections(found),
        "medium" if found.named.any() or not found.all_follow else "",
    )
