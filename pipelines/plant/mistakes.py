"""Pydantic's findings as sentences that name the key, the value and the nearest valid spelling."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from estimators.errors import nearest_hint
from sensors.sources.exports.problems import excerpt

_SECRET_KEY = re.compile(r"url|store|password|token|secret", re.IGNORECASE)


def show_value(key: str, value: object) -> str:
    """` = value` as written, or nothing where it could hold a secret."""
    text = re.sub(
        r'"\\u0000(.*?)"', r"\1", json.dumps(value, default=lambda time: f"\0{time.isoformat()}", ensure_ascii=False)
    )
    return "" if _SECRET_KEY.search(key) or "://" in text or isinstance(value, dict) else f" = {excerpt(text, 80)}"


def nested_table(kind: Any) -> type[BaseModel] | None:
    """The table that a type is, or holds."""
    if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
        return kind
    return next(filter(None, map(nested_table, get_args(kind))), None)


def _fields(table: type[BaseModel] | None) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in table.model_fields.items()} if table else {}


def describe_mistakes(
    error: ValidationError, model: type[BaseModel], written: Mapping[str, Any], secrets: list[str]
) -> Iterator[str]:
    """`written` is the table before the environment was read into it, and `secrets` is what was read."""
    keys = _fields(model)
    seen: set[object] = set()
    for mistake in error.errors(include_url=False):
        key = str(mistake["loc"][0]) if mistake["loc"] else ""
        place = mistake["loc"][:2] if isinstance(written.get(key), dict) else key
        if place in seen:
            continue
        seen.add(place)
        cause = mistake["msg"].removeprefix("Value error, ")
        if mistake["type"] == "extra_forbidden" and len(mistake["loc"]) == 1:
            cause = f"There is no such key. {nearest_hint(key, keys)}"
        elif mistake["type"] == "extra_forbidden":
            table = _fields(nested_table(keys[key].annotation))
            cause = f"There is no such key. {nearest_hint(str(mistake['loc'][-1]), table)}"
        elif mistake["type"] == "missing" and isinstance(mistake["loc"][-1], str):
            cause = "This key is required. Add it."
        elif mistake["type"] == "literal_error":
            choices = re.findall(r"'([^']*)'", mistake["ctx"]["expected"])
            cause = f"It must be {mistake['ctx']['expected']}. {nearest_hint(str(mistake['input']), choices)}"
        elif mistake["type"] == "tuple_type":
            cause = "It must be a list, in square brackets."
        elif mistake["type"] != "value_error":
            cause = cause.replace("Input should", "It must").replace("Tuple should", "The list must") + "."
        if "${" in str(written.get(key)):
            for secret in filter(None, secrets):
                cause = cause.replace(secret, "...")
        inner = "".join(f".{part}" for part in mistake["loc"][1:] if isinstance(part, str) and part.isidentifier())
        yield f"{key}{inner}{show_value(key, written[key]) if key in written else ''}: {cause}"
