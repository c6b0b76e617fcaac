"""The subspace core beside SLICOT and SIPPY on one thread, and how `identify` grows with the data. Simulated data.

The peers are not dependencies: pip install ctrlsys sippy-unipi
"""

import time
import tracemalloc
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import best_seconds
from benchmarks.simulators import plants
from estimators import identify

ROWS, ORDER, HORIZON = 86_400, 8, 20


def slicot(u: np.ndarray, y: np.ndarray, algorithm: str) -> np.ndarray:
    """With the data already in Fortran order, and no Kalman gain."""
    import ctrlsys

    inputs, outputs = u.shape[1], y.shape[1]
    factor = ctrlsys.ib01ad("N", algorithm, "N", "O", "N", "N", HORIZON, inputs, outputs, u, y, 0.0, -1.0)[1]
    return ctrlsys.ib01bd("N", "A", "N", HORIZON, ORDER, inputs, outputs, len(u), factor, 0.0)[0]


def sippy_seconds(u: np.ndarray, y: np.ndarray) -> float:
    from sippy_unipi import system_identification

    return best_seconds(
        lambda: system_identification(y.T, u.T, "N4SID", SS_fixed_order=ORDER, SS_f=HORIZON), repeats=1
    )[0]


def main() -> None:
    random = np.random.default_rng(0)
    long_u, long_y = plants.open_loop_log(plants.random_plant(random, 4, 4), random, 10 * ROWS, 0.1)
    u, y = long_u[:ROWS], long_y[:ROWS]
    fixed = partial(identify, dt=1.0, order=ORDER, horizon=HORIZON, method="n4sid", refine=False)
    with threadpool_limits(1):
        try:
            centred = [np.asfortranarray(signals - signals.mean(axis=0)) for signals in (u, y)]
            ours, *peer = best_seconds(
                lambda: fixed(u, y), *(partial(slicot, *centred, algorithm) for algorithm in "CF")
            )
            print(
                f"N4SID: {ours:.3f} s; SLICOT by Cholesky {peer[0]:.3f} s, fast QR {peer[1]:.3f} s; "
                f"ratio {ours / min(peer):.2f}"
            )
            # SIPPY's memory and time are too great for the whole record.
            short = best_seconds(lambda: fixed(u[:8640], y[:8640]))[0], sippy_seconds(u[:8640], y[:8640])
            print("On a tenth of the rows: {:.3f} s; SIPPY {:.2f} s".format(*short))
        except ImportError as missing:
            print(f"No comparison: {missing}. Run pip install ctrlsys sippy-unipi.")
    for label, method in [("N4SID", fixed), ("No options", partial(identify, dt=1.0))]:
        for signals in [(u, y), (long_u, long_y)]:
            started = time.perf_counter()
            method(*signals)
            seconds = time.perf_counter() - started
            tracemalloc.start()
            method(*signals)
            megabytes = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{label}, {len(signals[0]):,} rows: {seconds:.2f} s, {megabytes:.0f} MB beyond the data", flush=True)


if __name__ == "__main__":
    main()
