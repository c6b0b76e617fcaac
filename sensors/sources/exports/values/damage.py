"""Signs that a spreadsheet has rewritten numbers: lost or moved decimal marks, and numbers turned into dates."""

import re

import numpy as np

from estimators.arrays import Floats
from sensors.common.wording import name_some
from sensors.sources.exports.cells import Cell, classify
from sensors.sources.exports.problems import excerpt
from sensors.sources.exports.reading import Reading

_MANGLED = re.compile(
    r"[+-]?\d*([.,]\d+)+|\d{1,2}[-. ]+[a-zä]{3,4}\.?|(jan|feb|m[aä]r|mrz|apr|ma[yi]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])"
    r"[-. ]+\d{2,4}",
    re.IGNORECASE,
)


class DamageWatch:
    def __init__(self) -> None:
        self._shifted: dict[str, str] = {}

    def study(self, tag: str, numbers: Floats) -> None:
        """Look for neighbours that agree but for a power of ten, which a process seldom does and never twice."""
        if tag in self._shifted or len(numbers) < 3:
            return
        low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
        if low > 0 and high < 9 * low:
            return
        size = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
        ratio = size[1:] / size[:-1]
        jumps = np.flatnonzero((ratio > 5) | (ratio < 0.2))
        # Where a sample of the jumps is no power of ten, the rest need no logarithms.
        jumps = jumps[:: len(jumps) // 500 + 1]
        decades = np.log10(ratio[jumps])
        tolerance = np.where(np.abs(decades) > 2.5, 0.08, 0.025)
        larger = np.maximum(size[jumps], size[jumps + 1])
        # A lost mark leaves many digits; a valve that goes from 10 to 100 does not.
        leading = larger / 10 ** (np.floor(np.log10(larger)) - 1)
        shifted = jumps[(np.abs(decades - decades.round()) < tolerance) & (np.abs(leading - leading.round()) > 1e-9)]
        if len(shifted) >= 2 and len(shifted) > 0.6 * len(jumps):
            self._shifted[tag] = f"{size[shifted[0]]:.10g} beside {size[shifted[0] + 1]:.10g}"

    def report(self, reading: Reading) -> None:
        advice = "Export the data again without passing it through a spreadsheet."
        if self._shifted:
            tag, example = next(iter(self._shifted.items()))
            reading.warn(
                f"A spreadsheet seems to have damaged {name_some(list(self._shifted))}: decimal marks are lost or "
                f"moved ({tag} has {example}). The values were read as written. {advice}"
            )
        mangled = {
            tag: text
            for tag, counts in reading.tags.items()
            for text in counts.bad
            if counts.good and not re.fullmatch(r"-?\d+(\.25)?", text) and _is_mangled(text)
        }
        if mangled:
            tag, text = next(iter(mangled.items()))
            reading.warn(
                f"A spreadsheet seems to have damaged {name_some(list(mangled))}: some numbers have the wrong decimal "
                f'marks or became dates ({tag} has "{excerpt(text)}"). Those cells count as bad. {advice}'
            )


def _is_mangled(text: str) -> bool:
    return bool(_MANGLED.fullmatch(text)) or classify(text) in (Cell.DATE, Cell.DATE_TIME)
