"""Flags that take a list with commas, and may also be repeated."""

from typing import Any

from typer.core import TyperCommand


class ListJoiningCommand(TyperCommand):
    """`--inputs A --inputs B` is `--inputs A,B`. The parser alone would keep the last and drop A without a word."""

    def parse_args(self, context: Any, arguments: list[str]) -> list[str]:
        lists = {
            flag for param in self.params if "," in (param.metavar or "") and not param.multiple for flag in param.opts
        }
        joined: dict[str, list[str]] = {}
        others, rest = [], list(arguments)
        while rest and rest[0] != "--":
            flag, equals, value = (word := rest.pop(0)).partition("=")
            if flag in lists and (equals or rest):
                joined.setdefault(flag, []).append(value if equals else rest.pop(0))
            else:
                others.append(word)
        flags = [f"{flag}={','.join(values)}" for flag, values in joined.items()]
        return super().parse_args(context, [*flags, *others, *rest])
