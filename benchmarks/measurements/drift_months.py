"""The drift monitor on months of measured plant data with added faults, beside release 0.1.0's method and PCA.

Everything goes through `replay` with default settings. Arguments choose the methods, such as `adaptive`.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import shared_data
from benchmarks.measurements.drift_accuracy import METHODS, judge

RECORDS = ("turbine", "solar_graz", "refinery")
WEATHER = {"AT", "AP", "AH", "te_amb", "ve_wind", "rh_amb", "T_air"}
# None of these seeds was used while the detector was designed.
SEEDS = (200, 201, 202, 203)
DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Fault:
    """`how` is "plus", "times", or "noise" for a deviation that is added."""

    tag: str
    how: str
    size: float
    start: pd.Timestamp
    ramp_days: float = 3
    hold_days: float = 4

    @property
    def end(self):
        return self.start + (self.ramp_days + self.hold_days) * DAY

    def add_to(self, data):
        grown = np.clip((data.index - self.start) / DAY / self.ramp_days, 0, 1) * (data.index < self.end)
        if self.how == "times":
            data[self.tag] *= 1 + grown * (self.size - 1)
        else:
            shape = np.random.default_rng(0).normal(size=len(data)) if self.how == "noise" else 1
            data[self.tag] += grown * self.size * shape


@cache
def record(name):
    """The data, and its entry in SETS.json."""
    folder = shared_data("data", "months")
    data = pd.read_csv(folder / f"{name}.csv.gz", index_col=0, parse_dates=True).astype(float)
    return data, json.loads((folder / "SETS.json").read_text())[name]


@cache
def furnace():
    data = pd.read_csv(shared_data("data", "faults", "blast_furnace.csv"))
    data.index = pd.to_datetime(data.pop("DATE_TIME"), format="%d-%m-%y %H:%M")
    return data.apply(pd.to_numeric, errors="coerce")


def drift_alarms(data, healthy_end, method):
    """Each with the `main_tag` of the row that raised it."""
    series, alarms = judge(data, int(data.index.searchsorted(healthy_end)), method, only=["time", "main_tag"])
    alarms = alarms.assign(tag=series.set_index("time").main_tag.reindex(alarms.raised).to_numpy())
    raised, cleared = (pd.to_datetime(alarms[key], utc=True).dt.tz_localize(None) for key in ("raised", "cleared"))
    return alarms.assign(raised=raised, cleared=cleared.fillna(data.index[-1] + HOUR))


def within(times, periods):
    return np.any([np.zeros(len(times), bool), *((times >= first) & (times < end) for first, end in periods)], axis=0)


def false_alarms(name, alarms, healthy_end):
    """A week, and the share of the time in which one stands."""
    data, entry = record(name)
    excused = entry["events"] + entry["ignore"]
    hours = pd.date_range(healthy_end, data.index[-1], freq="h")
    hours, false = hours[~within(hours, excused)], alarms[~within(alarms.raised, excused)]
    return len(false) / (len(hours) / 168), within(hours, zip(false.raised, false.cleared, strict=True)).mean()


def starts(name, first_days, every_days, length_days=7):
    """Those whose days have 80 % of their rows, or 60 % for a long fault, and touch nothing ignored."""
    data, entry = record(name)
    length, step = length_days * DAY, data.index.to_series().diff().median()
    times = pd.date_range(
        pd.Timestamp(entry["healthy_end"]) + first_days * DAY, data.index[-1] - length, freq=every_days * DAY
    )
    rows = data.index.searchsorted(times + length) - data.index.searchsorted(times)
    ignored = within(times, [(pd.Timestamp(first) - length, end) for first, end in entry["ignore"]])
    return times[(rows >= (0.8 if length_days == 7 else 0.6) * length / step) & ~ignored]


def evenly(times, most):
    return times[np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))]


def plans(name):
    """For each kind of trial, the faults of each replay."""
    data, entry = record(name)
    listed = [Fault(**fault, start=data.index[0]) for fault in entry["added_faults"]]
    healthy = data[: entry["healthy_end"]]
    running = healthy[healthy.vf > 1] if name == "solar_graz" else healthy
    offsets = [fault.size if fault.how == "plus" else (fault.size - 1) * running[fault.tag].mean() for fault in listed]
    deviations = [abs(size) / running[fault.tag].std() for fault, size in zip(listed, offsets, strict=True)]

    def drawn(make):
        generators = (np.random.default_rng([seed, len(name)]) for seed in SEEDS)
        return [
            [make(random, start) for start in evenly(starts(name, random.uniform(4, 18), 14), 8)]
            for random in generators
        ]

    def same_tag(random, start):
        fault, factor = listed[random.integers(4)], random.choice([-1, 1]) * random.uniform(0.8, 1.25)
        return replace(fault, start=start, size=factor * fault.size if fault.how == "plus" else fault.size**factor)

    def other_tag(random, start):
        tag = random.choice(sorted(set(data) - WEATHER - {fault.tag for fault in listed}))
        size = random.choice([-1, 1]) * random.uniform(0.8, 1.25) * random.choice(deviations) * running[tag].std()
        return Fault(str(tag), "plus", size, start)

    def noisy(random, start):
        place = random.integers(4)
        return Fault(listed[place].tag, "noise", offsets[place], start, 1e-6, 7)

    slow_starts = evenly(starts(name, 4, 14, 60), 2)
    return {
        "listed": [
            [replace(listed[place % 4], start=start) for place, start in enumerate(evenly(starts(name, 4, 14), 8))]
        ],
        "same tags, random": drawn(same_tag),
        "other tags, random": drawn(other_tag),
        "steps, random": drawn(lambda random, start: replace(same_tag(random, start), ramp_days=1e-6, hold_days=7))[:1],
        "noise, random": drawn(noisy)[:1],
        "over 60 days": [
            [replace(fault, start=start, ramp_days=60, hold_days=0)] for fault in listed for start in slow_starts
        ],
    }


@cache
def as_it_is(name, method, healthy_end):
    return drift_alarms(record(name)[0], healthy_end, method)


def trial(name, method, faults):
    """How many are caught, how many named, and of how many. A slow fault may be named by any of its alarms."""
    data, healthy_end = record(name)[0].copy(), pd.Timestamp(record(name)[1]["healthy_end"])
    for fault in faults:
        fault.add_to(data)
    before, alarms = as_it_is(name, method, healthy_end), drift_alarms(data, healthy_end, method)
    alarms = alarms[~within(alarms.raised, zip(before.raised, before.cleared, strict=True))]
    caught = [alarms.tag[within(alarms.raised, [(fault.start, fault.end)])].tolist() for fault in faults]
    named = [
        fault.tag in tags[: None if fault.ramp_days > 7 else 1] for fault, tags in zip(faults, caught, strict=True)
    ]
    return np.array([sum(map(bool, caught)), sum(named), len(faults)])


def quiet(name, method, weeks):
    data, entry = record(name)
    healthy_end = data.index[0] + 7 * weeks * DAY if weeks else pd.Timestamp(entry["healthy_end"])
    return "{:.2f} a week, {:.1%}".format(*false_alarms(name, as_it_is(name, method, healthy_end), healthy_end))


def events(name, method):
    data, entry = record(name)
    if method == "pca" and data.shape[1] < 2:
        return "needs two tags"
    alarms = as_it_is(name, method, healthy_end := pd.Timestamp(entry["healthy_end"]))
    delays = [(alarms.raised[within(alarms.raised, [event])].min(), event[0]) for event in entry["events"]]
    hours = [
        "missed" if pd.isna(raised) else f"{(raised - pd.Timestamp(start)) / HOUR:.1f} h" for raised, start in delays
    ]
    return f"{', '.join(hours)}; {false_alarms(name, alarms, healthy_end)[0]:.2f} false a week"


def stops(method, healthy_end):
    """A stop is where the cold blast's pressure is under 1 bar."""
    data = furnace()
    alarms, stopped = drift_alarms(data, pd.Timestamp(healthy_end), method), data.index[data.CB_PRESS < 1]
    near = sum(np.abs(stopped - raised).min() <= HOUR for raised in alarms.raised)
    jump = alarms[within(alarms.raised, [("2021-09-20 10:00", "2021-09-20 13:00")])]
    return f"{near} of {len(alarms)} near a stop; jump {'named' if 'STEAM_PRESS' in jump.tag.tolist() else 'missed'}"


def main():
    record(RECORDS[0])
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for method in sys.argv[1:] or METHODS:
            print(f"{method}:")
            rows = {
                f"{name}, {f'{weeks} weeks' if weeks else 'as given'}": pool.submit(quiet, name, method, weeks)
                for weeks in (0, 4)
                for name in RECORDS
            }
            rows |= {name: pool.submit(events, name, method) for name in ("battery", "machine")}
            rows |= {f"furnace until {end}": pool.submit(stops, method, end) for end in ("2021-07-12", "2021-09-01")}
            trials = {
                (kind, name): [pool.submit(trial, name, method, faults) for faults in replays]
                for name in RECORDS
                for kind, replays in plans(name).items()
            }
            for label, row in rows.items():
                print(f"  {label:26} {row.result()}", flush=True)
            for kind in plans(RECORDS[0]):
                counts = [sum(each.result() for each in trials[kind, name]) for name in RECORDS]
                caught, named, count = sum(counts)
                each = ", ".join(
                    "{} {}/{}/{}".format(name, *count) for name, count in zip(RECORDS, counts, strict=True)
                )
                print(
                    f"  {kind:26} {caught} of {count} caught ({caught / count:.0%}), {named} named ({each})", flush=True
                )


if __name__ == "__main__":
    main()
