"""Reading model files."""

import json
from pathlib import Path

from estimators.errors import InputError
from estimators.models import Model, model_from_json
from sensors.historian.tables.encoding import detect_encoding

_MOST_BYTES = 256 * 2**20


def read_model(path: str | Path) -> Model:
    try:
        if Path(path).stat().st_size > _MOST_BYTES:
            raise InputError("This is larger than the limit of 256 MiB for a model file. Check the path.")
        data = Path(path).read_bytes()
        return model_from_json(json.loads(data.decode(detect_encoding(data[:65_536])[0], "replace")))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: This is not valid JSON: {error}. Mend it there.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
