"""Small models, and logs from them, for the estimators and their commands."""

import numpy as np

from benchmarks.simulators.plants import Plant, disturbances, open_loop_log, random_plant
from estimators import StateSpace

FREQUENCIES = np.geomspace(1e-3, 0.5, 9)
OWENS = StateSpace(
    [[2, 1, 0.1], [1, -1, 0.2], [0.5, 0.8, -1]], [[1, 1], [0, 1], [0, 0]], np.eye(2, 3), np.zeros((2, 2))
)


def random_model(seed, dt=None, order=3):
    random = np.random.default_rng(seed)
    a = random.normal(size=(order, order))
    a -= (np.linalg.eigvals(a).real.max() + 0.3) * np.eye(order)
    model = StateSpace(
        a, random.normal(size=(order, 2)), random.normal(size=(2, order)), 0.2 * random.normal(size=(2, 2))
    )
    return model.to_discrete(dt) if dt else model


def open_loop(seed=0, rows=1500, noise=0.05, size=(2, 2)):
    random = np.random.default_rng(seed)
    plant = random_plant(random, *size)
    return plant, *open_loop_log(plant, random, rows, noise)


def honc_log(seed, holds=45):
    random = np.random.default_rng(seed)
    gain = np.eye(3, 4) + random.uniform(-0.4, 0.4, (3, 4))
    plant = Plant([[([k], [random.uniform(8, 25), 1], random.uniform(0, 5)) for k in row] for row in gain])
    # Every third hold is too short to settle in.
    u = random.uniform(30, 70, (holds, 4)).repeat(np.resize([250, 250, 30], holds), axis=0)
    impulse = plant.impulse_response(300)
    y = [[np.convolve(u[:, j] - u[0, j], impulse[:, i, j])[: len(u)] for j in range(4)] for i in range(3)]
    return gain, u + 0.05 * random.normal(size=u.shape), np.sum(y, axis=1).T + 7 + disturbances(random, len(u), 3, 0.3)
