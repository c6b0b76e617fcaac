"""Models to and from the JSON of a model file, and to and from python-control."""

from typing import Any

from estimators.errors import InputError, nearest_hint
from estimators.models.state_space import Model, StateSpace
from estimators.models.transfer import Element, GainModel, TransferModel

FORMAT = 1
_SHARED_KEYS = ("inputs", "outputs", "dt", "input_offset", "output_offset")
_KEYS = ("format", *_SHARED_KEYS, "A", "B", "C", "D", "elements", "gain")


def model_to_json(model: Model) -> dict[str, Any]:
    """The content of a model file, in the model's own form."""
    content: dict[str, Any] = {"format": FORMAT, "inputs": list(model.inputs), "outputs": list(model.outputs)}
    content |= {
        "dt": model.dt,
        "input_offset": model.input_offset.tolist(),
        "output_offset": model.output_offset.tolist(),
    }
    if isinstance(model, GainModel):
        return content | {"gain": model.gain.tolist()}
    if isinstance(model, TransferModel):
        rows = [
            [{"num": e.num.tolist(), "den": e.den.tolist(), "delay": e.delay} for e in row] for row in model.elements
        ]
        return content | {"elements": rows}
    return content | {name: getattr(model.to_state_space(), name).tolist() for name in "ABCD"}


def model_from_json(content: Any) -> Model:
    """The model in a model file's content. Other keys, such as `trust`, are passed over unless they look mistyped."""
    if not isinstance(content, dict):
        raise InputError('A model is a JSON object with "format", "inputs", "outputs" and its numbers.')
    for key in content.keys() - set(_KEYS):
        if key.strip().casefold().removesuffix("s") in {known.casefold().removesuffix("s") for known in _KEYS}:
            raise InputError(f'There is no key "{key}". {nearest_hint(key, _KEYS)}')
    if content.get("format") != FORMAT:
        raise InputError(f'"format" is {content.get("format")!r}, and this release reads {FORMAT}. Set it, or upgrade.')
    for key in ("inputs", "outputs"):
        if not (isinstance(names := content.get(key), list) and names and all(isinstance(name, str) for name in names)):
            raise InputError(f'"{key}" must be a list of names.')
    forms = [key for key in ("A", "elements", "gain") if key in content]
    if len(forms) != 1 or (forms == ["A"] and not content.keys() >= set("ABCD")):
        raise InputError('A model needs exactly one of: "A", "B", "C" and "D"; "elements"; or "gain".')
    if type(content.get("dt")) not in (int, float, type(None)) or ("dt" not in content and forms != ["gain"]):
        raise InputError('"dt" must be the sample time in seconds, or null for continuous time.')
    signals: dict[str, Any] = {key: content.get(key) for key in _SHARED_KEYS}
    if forms == ["gain"]:
        return GainModel(content["gain"], **signals)
    if forms == ["A"]:
        return StateSpace(*(content[name] for name in "ABCD"), **signals)
    try:
        return TransferModel([[Element(**element) for element in row] for row in content["elements"]], **signals)
    except TypeError:
        raise InputError('"elements" must be rows of objects with "num", "den" and optionally "delay".') from None


def _control() -> Any:
    try:
        import control
    except ImportError:
        raise InputError('This needs the control extra. Install it with: pip install "plantwatch[control]"') from None
    return control


def to_control(model: Model) -> Any:
    """A `control.StateSpace`. It has no offsets, and a point in a name becomes "_", since control forbids it."""
    own = model.to_state_space()
    names = {key: [name.replace(".", "_") for name in getattr(own, key)] for key in ("inputs", "outputs")}
    return _control().ss(own.A, own.B, own.C, own.D, own.dt or 0, **names)


def from_control(system: Any) -> Model:
    """A `control.StateSpace` or `control.TransferFunction` as a model with the same names."""
    if system.dt is True:
        raise InputError("The system is discrete with no sample time. Give it dt in seconds.")
    signals = {"inputs": system.input_labels, "outputs": system.output_labels, "dt": system.dt or None}
    if isinstance(system, _control().TransferFunction):
        rows = zip(system.num, system.den, strict=True)
        return TransferModel([list(map(Element, nums, dens)) for nums, dens in rows], **signals)
    return StateSpace(system.A, system.B, system.C, system.D, **signals)
