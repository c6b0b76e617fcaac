"""The Gramian arrays of a 20 by 20 model of order 100, against two Lyapunov equations an element."""

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from benchmarks.common import best_seconds
from estimators import StateSpace
from estimators.interaction.gramians import gramian_arrays
from estimators.interaction.open_loop import analyse_pairing


def plain_hankel(model: StateSpace) -> np.ndarray:
    norms = np.zeros(model.D.shape)
    for row, column in np.ndindex(norms.shape):
        reached = linalg.solve_continuous_lyapunov(model.A, -np.outer(model.B[:, column], model.B[:, column]))
        seen = linalg.solve_continuous_lyapunov(model.A.T, -np.outer(model.C[row], model.C[row]))
        norms[row, column] = np.sqrt(np.abs(np.linalg.eigvals(reached @ seen)).max())
    return norms / norms.sum()


def main() -> None:
    random = np.random.default_rng(0)
    a = random.normal(size=(100, 100)) / 10
    a -= (np.linalg.eigvals(a).real.max() + 0.05) * np.eye(100)
    model = StateSpace(a, random.normal(size=(100, 20)), random.normal(size=(20, 100)), np.zeros((20, 20)))
    with threadpool_limits(1):
        difference = np.abs(plain_hankel(model) - gramian_arrays(model).hankel).max()
        calls = lambda: plain_hankel(model), lambda: gramian_arrays(model), lambda: analyse_pairing(model)
        plain, arrays, whole = best_seconds(*calls, repeats=2)
    print(f"A pair of Gramians an element, 800 in all: {plain:.2f} s")
    print(f"A Gramian an input and an output, 40 in all: {arrays:.2f} s, {plain / arrays:.0f} times faster")
    print(f"All of pairing: {whole:.2f} s, {plain / whole:.0f} times faster")
    print(f"Largest difference in the Hankel array: {difference:.0e}")


if __name__ == "__main__":
    main()
