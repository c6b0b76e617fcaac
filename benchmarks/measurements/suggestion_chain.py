"""From a simulated closed-loop log through `identify` to `suggest`, judged on the true plant by code of its own."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.simulators.loops import (
    cautious_pi,
    coupled_plant,
    holds_together,
    loop_log,
    pi_response,
    plant_response,
)
from estimators import Element, InputError, TransferModel, identify
from estimators.compensation.suggest import suggest

RADIANS = np.geomspace(1e-5, 0.9999 * np.pi, 2500)


def true_metrics(plant: np.ndarray, controller: np.ndarray, scale: np.ndarray) -> dict[str, np.ndarray]:
    s = np.linalg.inv(np.eye(len(scale)) + plant @ controller)

    def squares(response: np.ndarray, steps: bool) -> np.ndarray:
        return np.trapezoid(np.abs(response) ** 2 / RADIANS[:, None, None] ** (2 * steps), RADIANS, axis=0)

    across = squares(s, False) * (scale / scale[:, None]) ** 2 * (1 - np.eye(len(scale)))
    return {
        "interaction": np.sqrt([across.sum()]),
        "setpoint_error": np.sqrt(np.diag(squares(s, True))),
        "load_error": np.sqrt(squares(s @ plant, True).sum(axis=1)),
        "sensitivity_peak": np.abs(np.linalg.eigvals(s)).max(keepdims=True)[0],
    }


def settles(impulse: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> bool:
    """Simulated in time: the error long after a step in every set-point is far below the step."""
    memory, loops = impulse.shape[:2]
    weights, u = impulse[:0:-1].transpose(1, 0, 2).reshape(loops, -1), np.zeros((memory + 5000, loops))
    state, errors = np.zeros(len(a)), np.zeros((5000, loops))
    for row in range(5000):
        errors[row] = np.clip(1 + np.arange(loops) - weights @ u[row + 1 : row + memory].ravel(), -1e6, 1e6)
        u[row + memory], state = c @ state + d @ errors[row], a @ state + b @ errors[row]
    return bool(np.abs(errors[-1000:]).max() < 0.01)


def trial(seed: int) -> dict:
    random = np.random.default_rng(seed)
    loops, strong = 3 if seed % 5 == 4 else 2, seed % 2 == 0
    while True:
        plant = coupled_plant(random, np.ones((loops, loops), bool), *((0.5, 0.9) if strong else (0.02, 0.3)))
        if holds_together(plant):
            break
    log = loop_log(plant, random, 3000, random.uniform(0.02, 0.1), upsets=0.1)
    units = 10 ** random.uniform(-2, 3, loops)
    result = identify(log.valves, log.outputs * units, 1.0)
    proportional, integral = (gain / units for gain in cautious_pi(plant))
    rows = [
        [Element((i == j) * np.array([proportional[i] + integral[i], -proportional[i]]), [1, -1]) for j in range(loops)]
        for i in range(loops)
    ]
    today = TransferModel(rows, dt=1.0, inputs=result.model.outputs, outputs=result.model.inputs)
    try:
        offers = suggest(result.knowledge, today).offers
    except InputError:
        offers = []
    response, scale = plant_response(plant, RADIANS), log.outputs.std(axis=0)
    before, stable, kept = true_metrics(response, pi_response(plant, RADIANS), scale), [], []
    for offer in offers:
        own = offer.candidate.controller
        matrices = own.A, own.B * units, own.C, own.D * units
        stable.append(settles(plant.impulse_response(400), *matrices))
        z = np.exp(1j * RADIANS)[:, None, None]
        controller = own.C @ np.linalg.solve(z * np.eye(own.order) - own.A, matrices[1] + 0 * z) + matrices[3]
        after = true_metrics(response, controller, scale)
        kept.append(stable[-1] and all((after[name] / before[name]).mean() < 1 for name in offer.promises))
    kinds = [offer.candidate.kind for offer in offers]
    return {"seed": seed, "strong": strong, "trust": result.trust, "stable": stable, "kept": kept, "kinds": kinds}


def main(first_seed: int = 1000, count: int = 200, workers: int = 2) -> None:
    with ProcessPoolExecutor(workers) as pool:
        trials = list(pool.map(trial, range(first_seed, first_seed + count)))
    for text, outcomes in [
        ("Suggestions that are stable on the true plant", [each for t in trials for each in t["stable"]]),
        ("Suggestions that improve all that they promised", [each for t in trials for each in t["kept"]]),
        ("First suggestions that do", [t["kept"][0] for t in trials if t["kept"]]),
        ("Strongly coupled plants that get one", [bool(t["kinds"]) for t in trials if t["strong"]]),
        ("Weakly coupled plants that get one", [bool(t["kinds"]) for t in trials if not t["strong"]]),
        ("Models of poor trust", [t["trust"] == "poor" for t in trials]),
    ]:
        print(f"{text}: {sum(outcomes)} of {len(outcomes)}")
    kinds, counts = np.unique([t["kinds"][0] for t in trials if t["kinds"]], return_counts=True)
    print("First suggestions:", ", ".join(f"{count} {kind}" for kind, count in zip(kinds, counts, strict=True)))
    print("Seeds with an unstable suggestion:", [t["seed"] for t in trials if not all(t["stable"])])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
