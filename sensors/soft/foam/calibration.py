"""A calibration, and its file."""

from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, get_origin, get_type_hints

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from estimators.arrays import Integers
from estimators.errors import InputError
from sensors.soft.foam import birk
from sensors.soft.foam.fingerprint import BENDS
from sensors.soft.foam.model import SoundModel
from sensors.soft.foam.spectra import CENTRES_HZ, EDGES_HZ
from sensors.sources.named_files import beside_the_plant_file, read_json
from sensors.sources.recordings.audio import Channel, parse_channel

FORMAT = 1
METHODS: dict[str, type] = {"shape": SoundModel, "birk": birk.BandLines}
_AGAIN = "Make one with plantwatch foam calibrate."


@dataclass(frozen=True)
class Calibration:
    """`held_out_rms_mm` is the error on readings that were not fitted, their own noise included."""

    model: SoundModel | birk.BandLines
    channel: Channel
    held_out_rms_mm: float

    @property
    def method(self) -> str:
        return next(name for name, kind in METHODS.items() if isinstance(self.model, kind))

    @property
    def range_mm(self) -> tuple[float, float]:
        return self.model.scale.range_mm if isinstance(self.model, SoundModel) else self.model.range_mm

    @property
    def highest_hz(self) -> float:
        if isinstance(self.model, SoundModel):
            return float(EDGES_HZ[self.model.fingerprint.bands.max() + 1])
        return float(birk.CENTRES_HZ[self.model.bands.max()])

    def to_json(self) -> dict[str, Any]:
        head = {"format": FORMAT, "kind": "foam calibration", "method": self.method, "channel": self.channel}
        return head | {"held_out_rms_mm": self.held_out_rms_mm} | _to_json(self.model)


def _to_json(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _to_json(getattr(value, field.name)) for field in fields(value)}
    return np.asarray(value).tolist()


def _from_json(kind: Any, content: Any) -> Any:
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**{name: _from_json(hint, content[name]) for name, hint in get_type_hints(kind).items()})
    values = np.array(content, float)
    if not (np.abs(values) < 1e12).all():
        raise ValueError("a number is not finite")
    if kind is float:
        return float(content)
    if get_origin(kind) is tuple:
        low, high = values.tolist()
        return float(low), float(high)
    return values.astype(np.int64) if kind == Integers else values


def _is_consistent(model: SoundModel | birk.BandLines) -> bool:
    if isinstance(model, birk.BandLines):
        bands, count, (low_mm, high_mm) = model.bands, birk.LAGS, model.range_mm
        fits = (
            model.slopes_mm.shape == bands.shape
            and len(model.fingerprint_mm) <= count
            and model.fingerprint_mm.ndim == 1
        )
    else:
        own, scale = model.fingerprint, model.scale
        bands, count, (low_mm, high_mm) = own.bands, len(CENTRES_HZ), scale.range_mm
        fits = all(values.shape == bands.shape for values in (own.source, own.damping, own.floor, own.scatter))
        shapes = own.bends.shape, scale.coefficients.shape, scale.covariance.shape
        fits &= shapes == ((BENDS, len(bands)), (3,), (3, 3)) and len(bands) > 3 and bool((np.diff(bands) > 0).all())
        fits &= min(model.agility, model.excess, model.gain_variance, *own.scatter) > 0
    return fits and bands.ndim == 1 and 0 <= bands.min() <= bands.max() < count and low_mm < high_mm


def calibration_from_json(content: Any) -> Calibration:
    if not isinstance(content, dict) or content.get("kind") != "foam calibration":
        raise InputError(f"This is not a foam calibration. {_AGAIN}")
    if content.get("format") != FORMAT:
        raise InputError(
            f"The calibration has format {content.get('format')!r}, and this release has {FORMAT}. Upgrade plantwatch."
        )
    try:
        model = _from_json(METHODS[content["method"]], content)
        if not _is_consistent(model):
            raise ValueError("its parts do not fit together")
        return Calibration(model, parse_channel(content["channel"]), _from_json(float, content["held_out_rms_mm"]))
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"The calibration is damaged: {cause}. {_AGAIN}") from None


def read_calibration(path: str | Path) -> Calibration:
    return read_json(path, calibration_from_json, "a calibration", most_mib=4)


def _named_calibration(path: object, info: ValidationInfo) -> Calibration:
    return read_calibration(beside_the_plant_file(path, info, "foam.json"))


# The setting stands for the file's content, so a new calibration is a changed setting.
CalibrationFile = Annotated[Calibration, PlainValidator(_named_calibration), PlainSerializer(Calibration.to_json)]
