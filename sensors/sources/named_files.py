"""Small files that a setting or an argument names, such as models and calibrations."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationInfo

from estimators.errors import InputError
from sensors.sources.exports.tables.encoding import detect_encoding

ContentT = TypeVar("ContentT")


def read_json(path: str | Path, build: Callable[[Any], ContentT], what: str, *, most_mib: int) -> ContentT:
    """Whatever is wrong, the error names the file."""
    try:
        if Path(path).stat().st_size > most_mib * 2**20:
            raise InputError(f"This is larger than the limit of {most_mib} MiB for {what}. Check the path.")
        data = Path(path).read_bytes()
        return build(json.loads(data.decode(detect_encoding(data[:65_536])[0], "replace")))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: This is not valid JSON, as {what} is: {error}. Check the path, or mend it."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def beside_the_plant_file(path: object, info: ValidationInfo, example: str) -> Path:
    if not isinstance(path, str):
        raise InputError(f'This must be the path of a file, such as "{example}".')
    return Path((info.context or {}).get("folder", ""), Path(path).expanduser())
