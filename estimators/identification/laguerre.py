"""N4SID on Laguerre spectra (Birk's thesis), for slow plants that are sampled fast.

The spectra of a linear plant's signals are related by a linear model of the same order. In it the slow poles
lie far from 1, so a short horizon sees them.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from estimators.arrays import Floats
from estimators.identification.records import Records, Stretch
from estimators.models import StateSpace

# The work grows with the square of a piece's length.
_MOST_COEFFICIENTS = 800


def laguerre_spectrum(signals: Floats, pole: float, count: int) -> Floats:
    """The first coefficients of each column in the orthonormal Laguerre basis with this pole."""
    filtered = lfilter([np.sqrt(1 - pole**2)], [1, -pole], signals[::-1].T)
    spectrum = np.empty((count, signals.shape[1]))
    for index in range(count):
        spectrum[index] = filtered[:, -1]
        filtered = lfilter([-pole, 1], [1, -pole], filtered)
    return spectrum


def laguerre_pole(stretch_factor: int) -> float:
    """The pole at which one coefficient spans that many samples."""
    return (stretch_factor - 1) / (stretch_factor + 1)


def spectra(records: Records, stretch_factor: int) -> Records:
    """Records of coefficients, scaled so that a constant signal keeps its value."""
    pole, inputs, pieces = laguerre_pole(stretch_factor), len(records.inputs), []
    for stretch in records.in_pieces(_MOST_COEFFICIENTS * stretch_factor).stretches:
        # Later basis functions reach past the end of the data.
        span = len(stretch) / stretch_factor
        count = max(int(span - 4 * span ** (1 / 3) - 2), 0)
        spectrum = laguerre_spectrum(records.scaled(stretch), pole, count) / np.sqrt(stretch_factor)
        pieces.append(Stretch(spectrum[:, :inputs], spectrum[:, inputs:], stretch.first_row))
    return replace(records.having(pieces), mean=np.zeros_like(records.mean), scale=np.ones_like(records.scale))


def to_time_domain(model: StateSpace, stretch_factor: int) -> StateSpace:
    pole, identity = laguerre_pole(stretch_factor), np.eye(model.order)
    inverse, gain = np.linalg.inv(identity + pole * model.A), np.sqrt(1 - pole**2)
    a, d = inverse @ (model.A + pole * identity), model.D - pole * model.C @ inverse @ model.B
    return replace(model, A=a, B=gain * inverse @ model.B, C=gain * model.C @ inverse, D=d)
