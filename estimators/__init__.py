"""Mathematics on arrays, with no input or output."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from estimators.errors import InputError

if TYPE_CHECKING:
    from estimators.identification.entry import identify
    from estimators.identification.result import Identification
    from estimators.models import Element, GainModel, Model, StateSpace, TransferModel

__all__ = ["Element", "GainModel", "Identification", "InputError", "Model", "StateSpace", "TransferModel", "identify"]

_HOMES = {"identify": "identification.entry", "Identification": "identification.result"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that reading an export does not wait for SciPy."""
    if name not in __all__:
        raise AttributeError(f"module 'estimators' has no attribute {name!r}")
    return getattr(import_module(f"estimators.{_HOMES.get(name, 'models')}"), name)
