"""Reading model files."""

from pathlib import Path
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from estimators.models import Model, model_to_json
from estimators.models.knowledge import Knowledge, knowledge_from_json
from sensors.sources.named_files import beside_the_plant_file, read_json


def read_model(path: str | Path) -> Model:
    """Open a model file. Raises `InputError`, naming the file and the cause, for one that is not valid."""
    return read_knowledge(path).model


def read_knowledge(path: str | Path) -> Knowledge:
    """The model with the trust, uncertainty and scales that its file gives."""
    return read_json(path, knowledge_from_json, "a model file", most_mib=256)


def _named_model(path: object, info: ValidationInfo) -> Model:
    return read_model(beside_the_plant_file(path, info, "boiler-pi.json"))


# A setting that names a model file. It stands for the file's content, so an edited file is a changed setting.
ModelFile = Annotated[Model, PlainValidator(_named_model), PlainSerializer(model_to_json)]
