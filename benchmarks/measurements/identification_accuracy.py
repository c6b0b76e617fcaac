"""`identify` with no options: fits on public data, closed-loop gains, the coverage of intervals, and Laguerre spectra.

python -m benchmarks identification_accuracy [fits] [closed_loop] [coverage] [laguerre]
"""

import json
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.common import shared_data
from benchmarks.simulators import plants
from estimators import StateSpace, identify
from estimators.models import model_from_json

# The better of SLICOT and SIPPY, with N4SID at horizon 20 and its own choice of order.
PEER_FITS = {
    "daisy_steamgen": 72.0,
    "daisy_glassfurnace": 40.2,
    "daisy_winding": 75.2,
    "daisy_hairdryer": 79.1,
    "daisy_cstr": 87.1,
    "tclab_2x2_prbs": 60.3,
    "tclab_2x2_closed_loop": 77.1,
}


def last_third_fit(model: StateSpace, u: np.ndarray, y: np.ndarray) -> float:
    """Simulated by SciPy from the inputs alone, with the initial state fitted to the first two thirds."""
    split = 2 * len(u) // 3
    system = (model.A, model.B, model.C, model.D, 1)
    forced = signal.dlsim(system, u - model.input_offset)[1] + model.output_offset
    free = [model.C]
    for _ in range(len(u) - 1):
        free.append(free[-1] @ model.A)
    free_responses = np.array(free)
    state = np.linalg.lstsq(free_responses[:split].reshape(-1, model.order), (y - forced)[:split].ravel())[0]
    errors, held = (y - forced - free_responses @ state)[split:], y[split:]
    return float(np.mean(100 * (1 - np.linalg.norm(errors, axis=0) / np.linalg.norm(held - held.mean(axis=0), axis=0))))


def public_fit(name: str) -> tuple[float, str]:
    data = pd.read_csv(shared_data("data", "identification", f"{name}.csv"))
    u, y = (data.filter(regex=f"^{letter}").to_numpy() for letter in "uy")
    split, started = 2 * len(u) // 3, time.perf_counter()
    result = identify(u[:split], y[:split], dt=1.0)
    about = f"{result.trust}; {result.recipe.describe()}; {time.perf_counter() - started:.0f} s"
    return last_third_fit(result.model, u, y), about


def fits(pool: ProcessPoolExecutor) -> None:
    names = [*PEER_FITS, "daisy_dryer2"]
    found = dict(zip(names, pool.map(public_fit, names), strict=True))
    for name, (fit, about) in found.items():
        print(f"{name:22} {fit:6.1f}  peer {PEER_FITS.get(name, 'below 0')}  {about}")
    print(
        f"Mean of the seven: {np.mean([found[n][0] for n in PEER_FITS]):.1f}, peer {np.mean([*PEER_FITS.values()]):.1f}"
    )


class ClosedLoopErrors(NamedTuple):
    """Each number is relative to the true gain, for the worst of the four gains."""

    no_options: float
    half_interval: float
    plain_n4sid: float
    trust: str


def closed_loop_errors(seed: int) -> ClosedLoopErrors:
    """From 6,000 rows in four files."""
    random = np.random.default_rng([1, seed])
    plant = plants.wood_berry([1.0, 0.5][seed % 2]) if seed < 10 else plants.random_plant(random, 2, 2)
    u, y = (np.array_split(log, 7)[::2] for log in plants.closed_loop_log(plant, random, 10_500, noise=0.1))
    results = identify(u, y, dt=1.0), identify(u, y, dt=1.0, order=8, horizon=20, method="n4sid", refine=False)
    ours, plain = (float(np.abs(result.model.steady_state_gain() / plant.gain - 1).max()) for result in results)
    gains = results[0].gain_interval()
    return ClosedLoopErrors(ours, float(np.abs((gains.high - gains.value) / plant.gain).max()), plain, results[0].trust)


def closed_loop(pool: ProcessPoolExecutor) -> None:
    found = list(pool.map(closed_loop_errors, range(30)))
    for label, part in [("Wood-Berry", found[:10]), ("Random plants", found[10:])]:
        ours, half_interval, plain = np.array([row[:3] for row in part]).T
        print(
            f"{label} (simulated): {np.sum(ours <= 0.1)} of {len(ours)} logs have every gain within 10 %; "
            f"the worst gain is off by {np.median(ours):.1%} in the median log and {ours.max():.1%} at most. "
            f"In {np.sum(half_interval > 0.1)} logs a gain's own 90 % interval is wider than 10 % either way. "
            f"Plain N4SID: {np.sum(plain <= 0.1)} within 10 %, median {np.median(plain):.1%}. "
            f"Trust: {dict(Counter(row.trust for row in part))}"
        )


def covered(seed: int) -> tuple[bool, np.ndarray]:
    random = np.random.default_rng([2, seed])
    closed, size = seed % 4 == 0, random.integers(1, 3, 2)
    plant = plants.random_plant(random, size[0], size[0 if closed else 1])
    log = plants.closed_loop_log if closed else plants.open_loop_log
    gains = identify(
        *log(plant, random, int(random.integers(800, 2000)), random.uniform(0.03, 0.2)), dt=1.0
    ).gain_interval()
    return closed, ((gains.low <= plant.gain) & (plant.gain <= gains.high)).ravel()


def coverage(pool: ProcessPoolExecutor, count: int = 200) -> None:
    found = list(pool.map(covered, range(count)))
    for label, kinds in [("all", (False, True)), ("open-loop", (False,)), ("closed-loop", (True,))]:
        inside = [held for closed, held in found if closed in kinds]
        print(
            f"90 % intervals hold {np.concatenate(inside).mean():.1%} of gains, {len(inside)} simulated plants, {label}"
        )


def vessel_errors(case: tuple[float, float, int]) -> list[float]:
    """The relative error of the step responses over ten minutes, at order 2, from two hours of a simulated vessel."""
    (dt, noise, seed), rows = case, int(7200 / case[0])
    vessel = model_from_json(json.loads(shared_data("models", "vessel.json").read_text())).to_discrete(dt)
    random = np.random.default_rng([3, seed])
    u = plants.random_steps(random, rows, 2, max(int(60 / dt), 2))
    leak = 0.05 * signal.lfilter(
        [np.sqrt(1 - np.exp(-2 * dt / 100))], [1, -np.exp(-dt / 100)], random.normal(size=(rows, 2)), axis=0
    )
    y = vessel.simulate(u + leak)
    y += noise * y.std(axis=0) * random.normal(size=y.shape)
    truth = vessel.step_response(int(600 / dt))
    options = [{"method": method, "order": 2, "refine": False} for method in ("n4sid", "laguerre")]
    steps = [identify(u, y, dt, **own).model.step_response(len(truth)) for own in [*options, {}]]
    return [
        float(np.mean(np.linalg.norm(step - truth, axis=(0, 2)) / np.linalg.norm(truth, axis=(0, 2)))) for step in steps
    ]


def laguerre(pool: ProcessPoolExecutor) -> None:
    for dt, noise in product((1.0, 5.0, 30.0), (0.02, 0.3)):
        errors = np.median(list(pool.map(vessel_errors, [(dt, noise, seed) for seed in range(6)])), axis=0)
        results = "N4SID {:.1%}, Laguerre {:.1%}, no options {:.1%}".format(*errors)
        print(f"Vessel (simulated) at {dt:g} s with {noise:.0%} noise: {results}")


if __name__ == "__main__":
    parts = {"fits": fits, "closed_loop": closed_loop, "coverage": coverage, "laguerre": laguerre}
    with ProcessPoolExecutor(2) as workers:
        for part in sys.argv[1:] or parts:
            parts[part](workers)
