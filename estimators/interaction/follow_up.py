"""The logged control error's spectrum against the predicted sensitivity, as in Birk and Medvedev's follow-up."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.identification.records import prepare_records
from estimators.interaction.closed_loop import ClosedLoop

_SHORTEST_SEGMENT = 64
_BUMP = 2.5


@dataclass(frozen=True)
class FollowUp:
    """`spectra` has a column an output, in squared units a hertz. A loop `agrees` unless it has an unforeseen peak."""

    frequencies_rad_s: Floats
    spectra: Floats
    peak_rad_s: Floats
    agrees: list[bool]
    findings: list[str]


def follow_up(loop: ClosedLoop, setpoints: Any, outputs: Any, dt: float) -> FollowUp:
    """Signals are given as to `identify`, in the order of the plant's outputs."""
    records, names = prepare_records(setpoints, outputs, dt)[0], loop.plant.outputs
    if not len(records.inputs) == len(records.outputs) == len(names):
        raise InputError(
            f"The follow-up needs a set-point and an output for each of {', '.join(names)}, in that order."
        )
    length = int(min(max(map(len, records.stretches)) // 2, records.rows // 8, 2**14))
    if length < _SHORTEST_SEGMENT:
        raise InputError(f"A spectrum needs {8 * _SHORTEST_SEGMENT} rows with few gaps. Give a longer log.")
    long = [stretch for stretch in records.stretches if len(stretch) >= length]
    # Bins of equal width on a logarithmic axis calm the estimate at high frequencies.
    starts = np.unique(np.geomspace(1, length // 2, 90).astype(int))
    widths = np.diff(starts, append=length // 2 + 1)
    frequencies = np.add.reduceat(2 * np.pi * np.fft.rfftfreq(length, dt), starts) / widths

    def spectra_of(parts: list[Floats]) -> Floats:
        each = [signal.welch(part, 1 / dt, nperseg=length, axis=0)[1] for part in parts]
        return np.add.reduceat(np.average(each, 0, list(map(len, parts))), starts) / widths[:, None] + 1e-300

    spectra, findings = spectra_of([stretch.u - stretch.y for stretch in long]), []
    own = np.abs(np.diagonal(loop.at(frequencies).output, axis1=1, axis2=2))
    # With the predicted sensitivity divided out, only a set-point that cycles should leave a sharp peak.
    cycles = _prominence(spectra_of([stretch.u for stretch in long])).max(axis=1, keepdims=True)
    bumps, peaks = _prominence(spectra / own**2) - cycles, frequencies[spectra.argmax(axis=0)]
    agrees = (bumps.max(axis=0) < np.log(_BUMP)).tolist()
    for index, name in enumerate(names):
        at = frequencies[bumps[:, index].argmax()]
        findings.append(
            f"The error of {name} has no peak that the model does not foresee."
            if agrees[index]
            else f"The error of {name} has a peak near {at:.2g} rad/s (a period of {2 * np.pi / at:.3g} s) that the "
            "model does not foresee. Look for a sticking valve, a cyclic disturbance or a changed plant."
        )
    return FollowUp(frequencies, spectra, peaks, agrees, findings)


def _prominence(spectra: Floats) -> Floats:
    """By how much, in the logarithm of the amplitude, each bin stands above the lowest ones near it on both sides."""
    level = np.pad(np.log(spectra) / 2, [(6, 6), (0, 0)], mode="edge")
    lowest = np.lib.stride_tricks.sliding_window_view(level, 7, axis=0).min(axis=-1)
    return level[6:-6] - np.maximum(lowest[:-6], lowest[6:])
