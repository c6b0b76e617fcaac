"""The public data and the papers' models, which lie beside the clone or not at all."""

from pathlib import Path

import pytest

from sensors.model_files import read_model

ROOT = Path(__file__).resolve().parents[2]


def shared(*parts):
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"the public data ../shared/{'/'.join(parts)} is not beside this clone")
    return path


def shared_model(name):
    return read_model(shared("models", f"{name}.json"))
