"""A running controller as an IEC 61131-3 function block. It has scalars and plain statements only, for any PLC."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from estimators.arrays import Floats
from estimators.compensation.runtime import RunningController

_NO_LIMIT = 1e30


def _remark(text: str) -> str:
    """Users' names stand only in comments, without the marks that could end one."""
    return f"(* {re.sub(r'[^A-Za-z0-9 .,:;%+=_-]', '_', text)} *)"


def _number(value: float) -> str:
    mantissa, _, exponent = repr(float(np.clip(value, -_NO_LIMIT, _NO_LIMIT))).partition("e")
    return mantissa + ".0" * ("." not in mantissa) + (f"E{exponent}" if exponent else "")


def _sum(*products: tuple[Floats, str], start: Sequence[str] = ()) -> str:
    """Each product is a row of factors and the stem of the variables that they multiply."""
    terms = [f"+ {name}" for name in start]
    for factors, stem in products:
        terms += [f"{'-+'[int(k > 0)]} {_number(abs(k))} * {stem}{n}" for n, k in enumerate(factors, 1) if k]
    lines = (" ".join(terms[first : first + 3]) for first in range(0, len(terms), 3))
    return "\n        ".join(lines).removeprefix("+ ") or "0.0"


def _declarations(controller: RunningController) -> Iterator[str]:
    model, ramps = controller.model, controller.feedforward.rate.any()
    yield "VAR_INPUT"
    yield f"    MANUAL : BOOL; {_remark('The outputs follow VALVE, and take over from there without a bump')}"
    for n, name in enumerate(model.inputs, 1):
        yield f"    SP{n} : LREAL; {_remark(f'Set-point of {name}')}"
        yield f"    PV{n} : LREAL; {_remark(f'Measured {name}')}"
        if ramps:
            yield f"    RATE{n} : LREAL; {_remark('Change of the set-point a second, while it ramps')}"
    for n, (name, low, high) in enumerate(zip(model.outputs, controller.low, controller.high, strict=True), 1):
        yield f"    VALVE{n} : LREAL; {_remark(f'Present value of {name}')}"
        yield f"    LOW{n} : LREAL := {_number(low)};"
        yield f"    HIGH{n} : LREAL := {_number(high)};"
    yield "END_VAR\nVAR_OUTPUT"
    yield from (f"    OUT{n} : LREAL; {_remark(f'Demand for {name}')}" for n, name in enumerate(model.outputs, 1))
    yield "END_VAR\nVAR\n    STARTED : BOOL;"
    counts = {"E": len(model.inputs), "X": model.order, "XNEXT": model.order}
    for stem, count in (counts | dict.fromkeys(("DIRECT", "BIAS", "WANTED", "CUT"), len(model.outputs))).items():
        yield from (f"    {stem}{n} : LREAL;" for n in range(1, count + 1))
    yield "END_VAR"


def _body(controller: RunningController) -> Iterator[str]:
    model, forward = controller.model, controller.feedforward
    valves, states = range(1, len(model.outputs) + 1), range(1, model.order + 1)
    yield from (f"E{n} := SP{n} - PV{n};" for n in range(1, len(model.inputs) + 1))
    for n, direct, setpoint, rate in zip(valves, model.D, forward.setpoint, forward.rate, strict=True):
        yield f"DIRECT{n} := {_sum((direct, 'E'), (setpoint, 'SP'), (rate, 'RATE'))};"
    yield "IF MANUAL OR NOT STARTED THEN"
    yield from (f"    X{n} := 0.0;" for n in states)
    yield from (f"    BIAS{n} := VALVE{n} - DIRECT{n};" for n in valves)
    yield "    STARTED := TRUE;\nEND_IF;"
    for n, row in zip(valves, model.C, strict=True):
        yield f"WANTED{n} := {_sum((row, 'X'), start=(f'BIAS{n}', f'DIRECT{n}'))};"
        yield f"OUT{n} := LIMIT(LOW{n}, WANTED{n}, HIGH{n});\nCUT{n} := OUT{n} - WANTED{n};"
    yield _remark("What the limits cut off corrects the state, so that it does not wind up")
    for n, a, b, cut in zip(states, model.A, model.B, controller.anti_windup, strict=True):
        yield f"XNEXT{n} := {_sum((a, 'X'), (b, 'E'), (cut, 'CUT'))};"
    yield from (f"X{n} := XNEXT{n};" for n in states)


def structured_text(controller: RunningController, about: str) -> str:
    heading = [_remark(about), _remark(f"Call it every {controller.model.dt:g} s. Review and test it before use.")]
    parts = [*heading, "FUNCTION_BLOCK PLANTWATCH_CONTROLLER", *_declarations(controller), "", *_body(controller)]
    return "\n".join([*parts, "END_FUNCTION_BLOCK", ""])
