"""What every route gets."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request
from jinja2 import Environment

from monitoring.console.access import Gate, Visitor
from monitoring.site import Site
from monitoring.store.database import Store


@dataclass(frozen=True)
class Console:
    store: Store
    site: Site
    channels: list[str]
    gate: Gate
    templates: Environment


def _console(request: Request) -> Console:
    console: Console = request.app.state.console
    return console


def admit(request: Request) -> Visitor:
    visitor = request.state.visitor = _console(request).gate.visitor(request)
    return visitor


TheConsole = Annotated[Console, Depends(_console)]
TheVisitor = Annotated[Visitor, Depends(admit)]
