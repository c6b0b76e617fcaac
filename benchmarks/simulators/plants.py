"""Simulated logs for judging identification. They are simulated between the samples, with SciPy alone.

Beyond what any identified model holds, they have dead times that are no whole number of samples, lags of up to third
order, and disturbances that are coloured and shared among the outputs, under heavy-tailed, rounded measurements.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

SUBSTEPS = 4


@dataclass
class Plant:
    """Each element is (numerator, denominator, dead time), with time in samples."""

    elements: list[list[tuple[list[float], list[float], float]]]

    @property
    def gain(self) -> np.ndarray:
        return np.array([[num[-1] / den[-1] for num, den, _ in row] for row in self.elements])

    def impulse_response(self, samples: int) -> np.ndarray:
        """Of held inputs, indexed by sample, output and input."""
        response = np.zeros((samples, *self.gain.shape))
        for (output, index), _ in np.ndenumerate(self.gain):
            num, den, delay = self.elements[output][index]
            if not any(num):
                continue
            fine_num, fine_den, _ = signal.cont2discrete((num, den), 1 / SUBSTEPS)
            step = signal.lfilter(fine_num[0], fine_den, np.arange(samples * SUBSTEPS) >= round(delay * SUBSTEPS))
            response[:, output, index] = np.diff(step[::SUBSTEPS], prepend=0)
        return response


def wood_berry(minutes_a_sample: float = 1.0) -> Plant:
    table = [[(12.8, 16.7, 1), (-18.9, 21.0, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]
    return Plant([[([k], [lag / minutes_a_sample, 1], d / minutes_a_sample) for k, lag, d in row] for row in table])


def random_plant(random: np.random.Generator, outputs: int, inputs: int) -> Plant:
    def element(on_diagonal: bool) -> tuple[list[float], list[float], float]:
        lag = random.uniform(5, 25)
        den = np.array([lag, 1])
        for _ in range(random.choice([0, 0, 1, 2])):
            den = np.polymul(den, [lag * random.uniform(0.05, 0.4), 1])
        gain = random.uniform(1, 2) if on_diagonal else random.uniform(0.35, 0.7)
        return [gain * random.choice([-1, 1])], list(den), random.uniform(0, 8)

    return Plant([[element(row == column) for column in range(inputs)] for row in range(outputs)])


def random_steps(random: np.random.Generator, rows: int, columns: int, hold: int) -> np.ndarray:
    switches = np.cumsum(random.random((rows, columns)) < 1 / hold, axis=0)
    return np.take_along_axis(random.uniform(-1, 1, (rows + 1, columns)), switches, axis=0)


def disturbances(random: np.random.Generator, rows: int, outputs: int, size: float) -> np.ndarray:
    poles = random.uniform(0.8, 0.98, outputs)
    slow = np.column_stack([signal.lfilter([np.sqrt(1 - a * a)], [1, -a], random.normal(size=rows)) for a in poles])
    return size * (
        slow @ (np.eye(outputs) + 0.3 * random.normal(size=(outputs,) * 2)) + 0.25 * random.standard_t(6, slow.shape)
    )


def open_loop_log(plant: Plant, random: np.random.Generator, rows: int, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The log starts while the plant is moving, around an operating point that is not zero."""
    outputs, inputs = plant.gain.shape
    u, response = random_steps(random, rows + 200, inputs, 30), plant.impulse_response(400)
    y = sum(signal.fftconvolve(u[:, [i]], response[:, :, i], axes=0)[: len(u)] for i in range(inputs))
    return u[200:] + 40, (y + disturbances(random, len(u), outputs, noise) + 100).round(3)[200:]


def closed_loop_log(
    plant: Plant, random: np.random.Generator, rows: int, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Cautious PI loops on the diagonal, excited only by steps in their set-points."""
    loops = len(plant.gain)
    diagonal = [plant.elements[loop][loop] for loop in range(loops)]
    reset = np.array([den[-2] for _, den, _ in diagonal])
    proportional = 0.6 / np.diag(plant.gain) * np.minimum(reset / (2.5 * np.array([d + 2 for *_, d in diagonal])), 1.5)
    memory = int(15 * max(den[-2] for row in plant.elements for _, den, _ in row))
    response = plant.impulse_response(memory + 1)[:0:-1].transpose(1, 0, 2).reshape(loops, -1)
    count = rows + 200
    setpoint, noises = random_steps(random, count, loops, memory // 3), disturbances(random, count, loops, noise)
    u, y, total = np.zeros((memory + count, loops)), np.zeros((count, loops)), np.zeros(loops)
    for row in range(count):
        y[row] = (response @ u[row : row + memory].ravel() + noises[row]).round(3)
        total += setpoint[row] - y[row]
        u[row + memory] = proportional * (setpoint[row] - y[row] + total / reset)
    return u[memory + 200 :] + 40, y[200:] + 100
