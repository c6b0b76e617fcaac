"""How often `structure` names real couplings, and none where there are none. All logs are simulated."""

import time

import numpy as np

from benchmarks.simulators.loops import closed_loop_response, coupled_plant, holds_together, loop_log, pi_response
from estimators.interaction.logged_structure import structure_from_log


def trial(seed: int, upsets: float) -> dict:
    random = np.random.default_rng(seed)
    loops = 2 + seed // 2 % 3
    while True:
        coupled = (random.random((loops, loops)) < 0.4 * (seed % 2)) & ~np.eye(loops, dtype=bool)
        plant = coupled_plant(random, coupled)
        if coupled.any() == seed % 2 and holds_together(plant):
            break
    log = loop_log(plant, random, 4000, random.uniform(0.02, 0.08), upsets=upsets)
    units = random.permutation(np.geomspace(1e-2, 1e3, loops))
    started = time.perf_counter()
    found = structure_from_log(log.setpoints * units, log.outputs * units, 1.0)
    seconds = time.perf_counter() - started
    radians = (np.arange(2000) + 0.5) * np.pi / 2000
    truth = np.sqrt(np.mean(np.abs(closed_loop_response(plant, pi_response(plant, radians), radians)) ** 2, axis=0))
    truth *= units[:, None] / units
    reached = np.linalg.matrix_power(coupled + np.eye(loops), loops) > 0
    return {
        "real": found.named[coupled],
        "any": [found.named.any()] if not coupled.any() else [],
        "unreached": found.named[~reached] if coupled.any() else [],
        "undecided": found.undecided[~reached],
        "covered": ((found.low <= truth) & (truth <= found.high))[coupled],
        "error": np.abs(found.array[coupled] / truth[coupled] - 1),
        "seconds": [seconds],
    }


def report(upsets: float, count: int) -> None:
    print(f"\n{count} logs with load steps of {100 * upsets:.0f} % of the set-points' steps")
    trials = [trial(seed, upsets) for seed in range(1000, 1000 + count)]
    pooled = {key: np.concatenate([trial[key] for trial in trials]) for key in trials[0]}
    for key, text in [
        ("real", "Real couplings named"),
        ("any", "Uncoupled plants with any coupling named"),
        ("unreached", "In coupled plants, pairs with no path that are named"),
        ("undecided", "Pairs with no path that are left undecided"),
        ("covered", "True norms of real couplings inside their 90 % intervals"),
    ]:
        print(f"{text}: {pooled[key].sum():.0f} of {len(pooled[key])} ({100 * pooled[key].mean():.1f} %)")
    print(f"Median error of those norms: {100 * np.median(pooled['error']):.0f} %")
    print(f"Median time a log: {np.median(pooled['seconds']):.2f} s")


if __name__ == "__main__":
    report(0.1, 150)
    report(0.5, 150)
