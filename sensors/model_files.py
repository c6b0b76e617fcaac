"""Reading model files."""

import json
from pathlib import Path
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from estimators.errors import InputError
from estimators.models import Model, model_to_json
from estimators.models.knowledge import Knowledge, knowledge_from_json
from sensors.historian.tables.encoding import detect_encoding

_MOST_BYTES = 256 * 2**20


def read_model(path: str | Path) -> Model:
    return read_knowledge(path).model


def read_knowledge(path: str | Path) -> Knowledge:
    """The model with the trust, uncertainty and scales that its file gives."""
    try:
        if Path(path).stat().st_size > _MOST_BYTES:
            raise InputError("This is larger than the limit of 256 MiB for a model file. Check the path.")
        data = Path(path).read_bytes()
        return knowledge_from_json(json.loads(data.decode(detect_encoding(data[:65_536])[0], "replace")))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: This is not valid JSON: {error}. Mend it there.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _beside_the_plant_file(path: object, info: ValidationInfo) -> Model:
    if not isinstance(path, str):
        raise InputError('This must be the path of a model file, such as "boiler-pi.json".')
    return read_model((info.context or {}).get("folder", Path()) / Path(path).expanduser())


# A setting that names a model file. It stands for the file's content, so an edited file is a changed setting.
ModelFile = Annotated[Model, PlainValidator(_beside_the_plant_file), PlainSerializer(model_to_json)]
