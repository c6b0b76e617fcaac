"""Linear models with named signals: state space, transfer elements with dead times, and plain gains."""

from estimators.models.connections import feedback, series
from estimators.models.exchange import from_control, model_from_json, model_to_json, to_control
from estimators.models.state_space import Model, StateSpace
from estimators.models.transfer import Element, GainModel, TransferModel

__all__ = [
    "Element",
    "GainModel",
    "Model",
    "StateSpace",
    "TransferModel",
    "feedback",
    "from_control",
    "model_from_json",
    "model_to_json",
    "series",
    "to_control",
]
