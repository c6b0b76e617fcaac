"""A simulated air compressor that lives for months: shifts, weather, stops, a fouling cooler and a clogging filter.

It has what the drift model lacks: products of load and weather, dead times, noise that grows with the flow, spikes and
rounding.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

START = pd.Timestamp("2026-02-02")


def simulate_compressor(seed, days, step="5min", stops=(), loads=()):
    """`stops` has pairs of days, and `loads` triples: from, to, and a load in place of the usual 0.55 to 0.85."""
    random = np.random.default_rng(seed)
    time = pd.date_range(START, START + pd.Timedelta(days=days), freq=step, inclusive="left", name="time")
    day, step_h = ((time - START) / pd.Timedelta(days=1)).to_numpy(), pd.Timedelta(step) / pd.Timedelta(hours=1)

    def coloured(hours):
        pole = np.exp(-step_h / hours)
        return lfilter([np.sqrt(1 - pole**2)], [1, -pole], random.normal(size=len(day)))

    def lagged(values, hours):
        pole = np.exp(-step_h / hours)
        return values[0] + lfilter([1 - pole], [1, -pole], values - values[0])

    def measured(values, noise, decimals):
        return np.round(values + noise * random.standard_t(4, len(day)), decimals)

    demand = random.uniform(0.55, 0.85, 6 * int(days) + 6)[(6 * day).astype(int)]
    for first, last, load in loads:
        demand[(day >= first) & (day < last)] = load
    on = np.ones(len(day))
    for first, last in stops:
        on[(day >= first) & (day < last)] = 0
    load = lagged((demand + 0.012 * coloured(0.5)) * on, 0.1)
    air_c = 11 - 9 * np.cos(2 * np.pi * (day + 15) / 365) - 3 * np.cos(2 * np.pi * day) + 2.5 * coloured(60)
    water_c = 12 + 0.5 * lagged(air_c, 48) + 0.4 * coloured(12)
    flow = 5200 * load * (288 / (273 + air_c)) * (1 + 0.004 * coloured(6))
    pressure_bar = on * 4.2 + 3.6 * load**2 + 0.02 * coloured(2)
    power_kw = on * 40 + 0.085 * flow * (1 + pressure_bar / 7) ** 0.6 * (1 + 0.004 * coloured(24))
    hot_c = air_c + lagged(on * 55 + 60 * load**1.5, 0.3)
    fouling = 0.11 + 0.01 * day / 365
    tags = {
        "SPEED": measured(3600 * load, 4 * on, 0),
        "FLOW": measured(flow, 0.004 * flow, 0),
        "P_OUT": measured(pressure_bar, 0.01, 2),
        "POWER": measured(power_kw, 1.5 * on, 1),
        "T_AIR": measured(air_c, 0.1, 1),
        "T_HOT": measured(hot_c + 0.4 * coloured(8), 0.2, 1),
        "T_WATER": measured(water_c, 0.05, 1),
        "T_OUT": measured(water_c + np.roll(fouling * (0.5 + load) * (hot_c - water_c), 1), 0.1, 1),
        "T_BEARING": measured(lagged(0.4 * air_c + 12 + on * 22 + 0.04 * power_kw, 1.5), 0.1, 1),
        "DP_FILTER": measured(28 * load**2 * (1 + 0.08 * day / 365), 0.15, 1),
        "VIBRATION": measured(2.8 * load**2 * np.exp(0.04 * coloured(1)), 0.03 * on, 2),
    }
    return pd.DataFrame(tags, index=time)
