"""Mathematics on arrays, with no input or output."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from estimators.errors import InputError

if TYPE_CHECKING:
    from estimators.compensation.suggest import suggest
    from estimators.compensation.wishes import Wishes
    from estimators.identification.entry import identify
    from estimators.identification.result import Identification
    from estimators.interaction.logged_structure import structure_from_log
    from estimators.interaction.loop_analysis import analyse_loop
    from estimators.interaction.open_loop import analyse_pairing
    from estimators.models import Element, GainModel, Model, StateSpace, TransferModel

__all__ = [
    "Element",
    "GainModel",
    "Identification",
    "InputError",
    "Model",
    "StateSpace",
    "TransferModel",
    "Wishes",
    "analyse_loop",
    "analyse_pairing",
    "identify",
    "structure_from_log",
    "suggest",
]

_HOMES = {
    "identify": "identification.entry",
    "Identification": "identification.result",
    "analyse_pairing": "interaction.open_loop",
    "analyse_loop": "interaction.loop_analysis",
    "structure_from_log": "interaction.logged_structure",
    "suggest": "compensation.suggest",
    "Wishes": "compensation.wishes",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that reading an export does not wait for SciPy."""
    if name not in __all__:
        raise AttributeError(f"module 'estimators' has no attribute {name!r}")
    return getattr(import_module(f"estimators.{_HOMES.get(name, 'models')}"), name)
