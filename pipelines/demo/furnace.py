"""Simulated injection lines: a distributor, nitrogen valves, transport delays, and plumes that the blast disturbs.

Beyond the monitor's model, the valves have another rangeability and a lag, the plume is not in proportion to the flow,
cameras differ in scale, and each line pulses on its own.
"""

from collections import deque

import numpy as np

from estimators.arrays import Floats


class Furnace:
    """`spread` is how unevenly the distributor shares the coal. `authority` scales the effect of all valves."""

    def __init__(self, seed: int, lines: int = 8, spread: float = 0.03, authority: float = 1.0) -> None:
        self._random = random = np.random.default_rng(seed)
        self._pull, self._authority = (
            np.exp(spread * random.normal(size=lines)),
            authority * random.uniform(0.6, 0.75, lines),
        )
        self.delays_s, self.camera_scales = random.integers(2, 8, lines), np.exp(0.03 * random.normal(size=lines))
        self._valves, self._pulses, self._wander = np.full(lines, 65.0), np.zeros(lines), np.zeros(2)
        self._pipe: deque[Floats] = deque(maxlen=10)
        self.total_kg_s, self.blast_m3_s, self.flows_kg_s = 4.0, 50.0, np.zeros(lines)

    def shares(self, valves: Floats, clear: Floats | float = 1.0) -> Floats:
        pulls = self._pull * clear * (1 - self._authority * 35 ** (valves / 100 - 1))
        return pulls / pulls.sum()

    def step(self, valves: Floats, clear: Floats | float = 1.0, feed: float = 1.0, blast: float = 1.0) -> Floats:
        """Each plume over its normal size, a second later. `clear` is 1 for an open lance and 0 for a blocked one."""
        random = self._random
        self._valves = self._valves + (valves - self._valves) / 2
        self._wander = 0.995 * self._wander + 0.003 * random.normal(size=2)
        self._pulses = 0.9 * self._pulses + 0.015 * random.normal(size=len(valves))
        self.total_kg_s, self.blast_m3_s = 4 * feed * (1 + self._wander[0]), 50 * blast * (1 + self._wander[1])
        self._pipe.append(self.total_kg_s * self.shares(self._valves, clear))
        arrived = [self._pipe[max(-1 - delay_s, -len(self._pipe))][line] for line, delay_s in enumerate(self.delays_s)]
        self.flows_kg_s = np.array(arrived) * (1 + self._pulses) * (np.asarray(clear) > 0)
        return np.asarray(
            self.camera_scales * (self.flows_kg_s * len(valves) / 4) ** 0.9 * (50 / self.blast_m3_s) ** 0.7
        )
