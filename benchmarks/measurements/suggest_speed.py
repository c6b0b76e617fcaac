"""The time of `suggest` by the plant's size, beside that of `identify` on a log of the same simulated plant."""

import numpy as np

from benchmarks.common import best_seconds, shared_data
from benchmarks.simulators.loops import coupled_plant
from benchmarks.simulators.plants import open_loop_log
from estimators import Element, TransferModel, identify
from estimators.compensation.suggest import suggest
from sensors.sources.model_files import read_model


def time_size(loops: int) -> None:
    random = np.random.default_rng(loops)
    plant = coupled_plant(random, random.random((loops, loops)) < 2 / loops + 0.1, 0.3, 0.6)
    model = TransferModel([[Element(*element) for element in row] for row in plant.elements])
    log = open_loop_log(plant, random, 3000, 0.05)
    own, peer = best_seconds(lambda: suggest(model), lambda: identify(*log, 1.0), repeats=1)
    print(f"{loops} by {loops}: {own:.1f} s, {own / peer:.1f} times identify")


def main() -> None:
    for loops in (2, 3, 4, 6, 8):
        time_size(loops)
    plant, pi = (read_model(shared_data("models", f"{name}.json")) for name in ("vessel", "vessel-pi"))
    print(f"The vessel: {best_seconds(lambda: suggest(plant, pi), repeats=1)[0]:.1f} s")


if __name__ == "__main__":
    main()
