"""Which signals explain a change. A wrong signal disturbs all the others' relations, so each is hidden once named."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.drift.adaptive import bank
from estimators.drift.adaptive.expectation import Comparison

# In limits: a further signal is named from the first, and a first one needs the second share of the strongest.
_NAMED_FROM, _ELIGIBLE_FROM = 0.9, 0.3
# A signal whose evidence is this near to the first one's cannot be told from it.
_RIVAL_FROM = 0.93


@dataclass(frozen=True)
class Suspects:
    """The likeliest first. `evidence` is each signal's as the only cause, in deviations."""

    signals: list[int]
    rivals: list[int]
    evidence: Floats


def isolate(
    compare: Callable[[Mask], Comparison], variance: Floats, limits: Floats, hidden: Mask, suspect: Mask
) -> Suspects:
    """`compare` gives one row of averages, with some signals hidden. After the first, only a `suspect` is named."""
    hidden, named, first = hidden.copy(), list[int](), np.zeros(len(hidden))
    while not hidden.all():
        found = compare(hidden)
        size = np.where(hidden, 0, np.abs(found.residual[0]))
        strength = size / bank.widened(limits, found.doubt[0])
        eligible = (strength >= _NAMED_FROM) & suspect if named else strength >= _ELIGIBLE_FROM * strength.max()
        if not (eligible := eligible & ~hidden).any():
            break
        # The likelihood ratio tells between signals that imply each other, which their unequal limits do not.
        evidence = eligible * size / np.sqrt(variance + found.lost[0])
        first = first if named else evidence
        named.append(int(np.where(eligible, evidence, -1).argmax()))
        hidden[named[-1]] = True
    close = [each for each in np.argsort(-first, kind="stable").tolist() if first[each] > _RIVAL_FROM * first.max()]
    return Suspects(named, [each for each in close if each not in named], first)
