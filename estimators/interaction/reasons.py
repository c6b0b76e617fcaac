"""Why a pairing is recommended, and what speaks against it."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.interaction.gains import relative_gains
from estimators.interaction.pairing import Band, Pairs, Scores, paired_block
from estimators.models import Model


def pairing_reason(pairings: list[Pairs], scores: Scores, band: Band) -> str:
    """For the first of the pairings, against the second."""
    best = pairings[0]
    where = f"at {band.frequencies_rad_s[band.reference]:.2g} rad/s" if band.reference else "in steady state"
    paired = np.diag(paired_block(scores.relative_gains, best))
    span = " to ".join(dict.fromkeys(f"{value:.2f}" for value in (paired.min(), paired.max())))
    reason = f"Its relative gains {where} are {span}."
    if len(pairings) < 2:
        return f"{reason} No other pairing reaches every output."
    second = pairings[1]
    others = np.diag(paired_block(scores.relative_gains, second))
    if band.signs_count and others.min() < 1e-6 < paired.min():
        return f"{reason} The runner-up pairs on a relative gain of {round(others.min(), 2) + 0.0:g}."
    if scores.checks_niederlinski and scores.niederlinski(second) <= 0 < scores.niederlinski(best):
        return f"{reason} The runner-up has a Niederlinski index below zero."
    lead = np.exp(min(scores.total(second) - scores.total(best), 20))
    close = " That is close: a weight that says how fast the loops must be can decide." if lead < 1.3 else ""
    return f"{reason} For strength of the pairs and nearness to 1, it scores {lead:.3g} times the runner-up.{close}"


def pairing_warnings(model: Model, best: Pairs, scores: Scores, band: Band) -> Iterator[str]:
    paired = np.diag(paired_block(scores.relative_gains, best))
    if band.signs_count and (paired.min() <= 0 or (scores.checks_niederlinski and scores.niederlinski(best) <= 0)):
        yield (
            "No pairing has positive relative gains and a positive Niederlinski index. Single loops will be "
            "unstable together, or when one is put in manual: use a multivariable controller."
        )
    if paired.max() > 10:
        yield (
            f"A paired relative gain is {paired.max():.3g}. The plant is ill-conditioned: a small error in one gain "
            "can reverse a loop, and decoupling is unsafe."
        )
    if not band.signs_count:
        yield ("The model is unstable, so the signs of its relative gains were not judged.")
    if len(model.inputs) != len(model.outputs):
        rows, columns = zip(*best, strict=True)
        spare = [name for row, name in enumerate(model.outputs) if row not in rows]
        spare += [name for column, name in enumerate(model.inputs) if column not in columns]
        yield f"The plant is not square, so single loops leave out {', '.join(spare)}."


def sign_change_warnings(
    model: Model, best: Pairs, frequencies_rad_s: Floats, response: Complexes, least: float
) -> Iterator[str]:
    """A relative gain nearer to zero than `least` has no sign to speak of."""
    relative = relative_gains(response).real
    changing = [(i, j) for i, j in np.argwhere((relative.min(0) < -least) & (relative.max(0) > least)).tolist()]
    if changing:
        paired = [pair for pair in changing if pair in best]
        row, column = (paired or changing)[0]
        clear = np.flatnonzero(np.abs(relative[:, row, column]) > least)
        turn = clear[np.flatnonzero(np.diff(np.sign(relative[clear, row, column])))[0] + 1]
        others = f" ({len(changing)} in all change sign)" if len(changing) > 1 else ""
        yield (
            f"The relative gain of {model.outputs[row]} with {model.inputs[column]} changes sign near "
            f"{frequencies_rad_s[turn]:.2g} rad/s{others}. That points to a dead time or a zero in "
            "the right half plane, which limits how fast the loops can be. The best pairing may depend on their speed."
        )
