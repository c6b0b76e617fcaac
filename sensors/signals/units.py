"""Pressure units as plants spell them."""

import re
from dataclasses import dataclass

from estimators.errors import InputError

_PASCALS = {"pa": 1.0, "hpa": 100.0, "mbar": 100.0, "kpa": 1e3, "bar": 1e5, "mpa": 1e6, "psi": 6894.757293}
_PASCALS |= {"kg/cm2": 98_066.5, "kgf/cm2": 98_066.5, "atm": 101_325.0}
_REFERENCES = {"": None} | dict.fromkeys(("g", "gauge", "e"), True) | dict.fromkeys(("a", "abs", "absolute"), False)


@dataclass(frozen=True)
class PressureUnit:
    """`is_gauge` is None where the spelling does not say."""

    pascals: float
    is_gauge: bool | None


def parse_pressure_unit(text: str) -> PressureUnit:
    spelled = re.sub(r"[\s()\[\]_.^-]", "", text).lower().replace("²", "2")
    for unit, pascals in _PASCALS.items():
        if spelled.startswith(unit) and (reference := spelled.removeprefix(unit)) in _REFERENCES:
            return PressureUnit(pascals, _REFERENCES[reference])
    raise InputError(
        "This is no pressure unit. Write Pa, kPa, MPa, mbar, bar, psi or kg/cm2, "
        'with g for gauge or a for absolute: "kPag".'
    )
