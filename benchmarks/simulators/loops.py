"""Simulated control loops, for judging structure arrays and suggestions. They use SciPy alone.

Beyond what the estimators assume, valves lag, stick and have slightly curved characteristics, and disturbances enter
both at the valves and, shared among the loops, at the outputs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from benchmarks.simulators.plants import Plant, disturbances, random_plant, random_steps


def coupled_plant(random: np.random.Generator, coupled: np.ndarray, least: float = 0.3, most: float = 0.7) -> Plant:
    """Where `coupled`, an input moves another output by `least` to `most` times what it does to its own."""
    plant = random_plant(random, *coupled.shape)
    own = np.abs(np.diag(plant.gain))
    for row, column in np.argwhere(~np.eye(len(coupled), dtype=bool)):
        num, den, delay = plant.elements[row][column]
        gain = np.sign(num[0]) * own[column] * random.uniform(least, most) * coupled[row, column]
        plant.elements[row][column] = [gain], den, delay
    return plant


def cautious_pi(plant: Plant) -> tuple[np.ndarray, np.ndarray]:
    """Proportional and integral gains a sample, tuned on the diagonal elements alone."""
    diagonal = [plant.elements[loop][loop] for loop in range(len(plant.gain))]
    reset = np.array([den[-2] for _, den, _ in diagonal])
    proportional = 0.6 / np.diag(plant.gain) * np.minimum(reset / (2.5 * np.array([d + 2 for *_, d in diagonal])), 1.5)
    return proportional, proportional / reset


@dataclass
class LoopLog:
    setpoints: np.ndarray
    outputs: np.ndarray
    valves: np.ndarray


def loop_log(
    plants: Plant | list[Plant],
    random: np.random.Generator,
    rows: int,
    noise: float,
    hold: int = 150,
    upsets: float = 0.0,
) -> LoopLog:
    """Several plants take equal turns, under the first one's PI loops. `upsets` is the size of steps in the load."""
    plants = plants if isinstance(plants, list) else [plants]
    (proportional, integral), loops, memory, count = cautious_pi(plants[0]), len(plants[0].gain), 250, rows + 200
    responses = [p.impulse_response(memory + 1)[:0:-1].transpose(1, 0, 2).reshape(loops, -1) for p in plants]
    setpoints, at_outputs = random_steps(random, count, loops, hold), disturbances(random, count, loops, noise)
    at_valves = signal.lfilter([0.1 * noise], [1, -0.995], random.normal(size=(count, loops)), axis=0)
    at_valves += upsets * random_steps(random, count, loops, 2 * hold)
    at_outputs += upsets / 2 * random_steps(random, count, loops, 4 * hold)
    flows, outputs, demands = np.zeros((memory + count, loops)), np.zeros((count, loops)), np.zeros((count, loops))
    total, position = np.zeros(loops), np.zeros(loops)
    for row in range(count):
        response = responses[max(row - 200, 0) * len(plants) // rows]
        outputs[row] = (response @ flows[row : row + memory].ravel() + at_outputs[row]).round(3)
        total += setpoints[row] - outputs[row]
        demands[row] = proportional * (setpoints[row] - outputs[row]) + integral * total
        position = np.clip(position, demands[row] - 0.003, demands[row] + 0.003)
        flows[row + memory] = position + 0.02 * np.tanh(position) ** 2 + at_valves[row]
    return LoopLog(setpoints[200:] + 100, outputs[200:] + 100, demands[200:] + 40)


def closed_loop_response(plant: Plant, controller: np.ndarray, radians: np.ndarray) -> np.ndarray:
    """T of the true plant, from a controller's response at the same frequencies."""
    loop = plant_response(plant, radians) @ controller
    return loop @ np.linalg.inv(np.eye(loop.shape[-1]) + loop)


def plant_response(plant: Plant, radians: np.ndarray) -> np.ndarray:
    return np.tensordot(np.exp(-1j * np.outer(radians, np.arange(400))), plant.impulse_response(400), 1)


def pi_response(plant: Plant, radians: np.ndarray) -> np.ndarray:
    proportional, integral = cautious_pi(plant)
    return (proportional + integral / (1 - np.exp(-1j * radians))[:, None])[:, :, None] * np.eye(len(integral))


def holds_together(plant: Plant) -> bool:
    """Whether the PI loops are stable on the plant, with some margin."""
    log = loop_log(plant, np.random.default_rng(0), 1200, 0.01)
    return bool(np.abs(log.setpoints - log.outputs).max() < 4 and np.abs(log.valves - 40).max() < 8)
