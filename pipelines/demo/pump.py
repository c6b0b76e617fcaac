"""A simulated cooling-water pump. It has what the drift model lacks: curves, lags, wander, spikes and rounding."""

import numpy as np
from scipy.signal import lfilter

from estimators.arrays import Floats, Integers
from sensors.signals.timebase import DAY_NS, SECOND_NS

START = 1_769_990_400 * SECOND_NS  # 2 February 2026
STEP_NS = 30 * SECOND_NS
DAY_ROWS = DAY_NS // STEP_NS
DAYS = 3
# When the suction pressure is frozen, and when the discharge pipe starts to leak.
FROZEN_DAYS, LEAK_DAY = (1.4, 1.6), 2.4
# A planned stop, which is no fault.
STOP_DAYS = (1.85, 1.97)


def simulate_pump(seed: int, *, faults: bool = True) -> tuple[Integers, dict[str, Floats]]:
    random = np.random.default_rng(seed)
    count = DAYS * DAY_ROWS
    time_ns = START + STEP_NS * np.arange(count)
    day = np.arange(count) / DAY_ROWS

    def coloured(rows: float) -> Floats:
        pole = np.exp(-1 / rows)
        return lfilter([np.sqrt(1 - pole**2)], [1, -pole], random.normal(size=count))

    def lagged(values: Floats, rows: float) -> Floats:
        return values[0] + lfilter([1 / rows], [1, 1 / rows - 1], values - values[0])

    def measured(values: Floats, noise: float, decimals: int) -> Floats:
        return np.round(values + noise * random.standard_t(5, count), decimals)

    turning = lagged(np.where((day >= STOP_DAYS[0]) & (day < STOP_DAYS[1]), 0.0, 1.0), 1.5)
    speed = turning * (0.85 + 0.04 * np.sin(2 * np.pi * 3 * day) + 0.015 * coloured(25))
    water_c = 14 + 0.02 * np.cumsum(random.normal(size=count))
    suction_bar = 1.2 + 0.02 * coloured(15)
    leak_share = 0.07 * np.clip((day - LEAK_DAY) * 24, 0, 1) * faults
    # The pump's curve meets the pipe's, which a leak before the flow meter opens up.
    pumped = speed * np.sqrt(1.4 / (0.4 + (1 - leak_share) ** 2 * (1 + 0.004 * coloured(10))))
    head_bar = 4.5 * (1.4 * speed**2 - 0.4 * pumped**2)
    current_a = 20 * turning + 150 * pumped * head_bar / 4.5
    tags = {
        "SI100": measured(1480 * speed, 1.0, 0),
        "PT100": measured(suction_bar, 0.004, 3),
        "PT101": measured(suction_bar + head_bar, 0.012, 3),
        "FT102": measured(420 * pumped * (1 - leak_share), 1.5, 1),
        "IT103": measured(current_a, 0.5, 1),
        "TT104": measured(lagged(18 + 12 * turning + 0.2 * current_a, 20), 0.05, 2),
        "VT105": measured(2.4 * speed**2 * np.exp(0.03 * coloured(3)), 0.03, 2),
        "TT106": measured(water_c, 0.02, 2),
    }
    frozen = (day >= FROZEN_DAYS[0]) & (day < FROZEN_DAYS[1])
    if faults:
        tags["PT100"][frozen] = tags["PT100"][frozen][0]
    return time_ns, tags
