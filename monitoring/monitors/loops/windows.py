"""One window of the `loops` monitor as an evenly sampled record, or the reason why it cannot be judged."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.errors import InputError
from estimators.freezes import frozen_stretches
from estimators.interaction.loop_modes import out_of_control
from monitoring.monitors.loops.periods import Whole
from sensors.signals.timebase import SECOND_NS
from sensors.sources.records import evenly_sampled

# Shorter spells than this share of a window are cut out, and the rest is judged.
_MOST_OUT_OF_CONTROL = 0.03
_MOST_LOST = 0.5
_FEWEST_ROWS = 100


class BadData(InputError):
    def __init__(self, message: str, tags: tuple[str, ...]) -> None:
        super().__init__(message)
        self.tags = tags


@dataclass(frozen=True)
class LoopTags:
    """`inputs` and `modes` may be empty. `automatic` has the values of a mode that mean so."""

    setpoints: tuple[str, ...]
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    modes: tuple[str, ...]
    automatic: tuple[float, ...]

    @property
    def all(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.setpoints, *self.outputs, *self.inputs, *self.modes)))


@dataclass(frozen=True)
class LoopRecord:
    """The outputs are NaN in the rows that must not be used."""

    setpoints: pd.DataFrame
    outputs: pd.DataFrame
    inputs: pd.DataFrame
    dt: float


def usable_record(period: Whole, tags: LoopTags) -> LoopRecord:
    """Raises BadData for signals that are missing or frozen, and InputError for loops that were not in control."""
    samples = {tag: period.samples[tag] for tag in tags.all}
    rows = max(len(trace.between(period.start_ns, period.end_ns)) for trace in samples.values())
    if rows < _FEWEST_ROWS:
        raise InputError(f"The window has {rows} rows, and needs at least {_FEWEST_ROWS}.")
    values, dt = evenly_sampled(samples, period.start_ns)
    table = pd.DataFrame(values, columns=list(samples))
    for tag in (*tags.setpoints, *tags.outputs):
        lost = table[tag].isna().to_numpy(copy=True)
        if tag in tags.outputs:
            lost |= table[tag].nunique() < 2
            for first, stop in frozen_stretches(table[tag].to_numpy()):
                lost[first:stop] = True
        if lost.mean() > _MOST_LOST:
            raise BadData(f"{tag} was bad, missing or frozen in {100 * lost.mean():.0f} % of the window.", (tag,))
    if len(table) * dt * SECOND_NS < 0.1 * (period.end_ns - period.start_ns):
        raise InputError("The log covers less than a tenth of the window.")

    unusable = np.zeros(len(table), bool)
    for loop, output in enumerate(tags.outputs):
        manual = saturated = np.zeros(len(table), bool)
        if tags.inputs:
            signals = (table[tag].to_numpy() for tag in (tags.inputs[loop], tags.setpoints[loop], output))
            manual, saturated = out_of_control(*signals)
        if tags.modes and (mode := table[tags.modes[loop]]).notna().any():
            manual = (mode.notna() & ~mode.isin(tags.automatic)).to_numpy()
            saturated = saturated & ~manual
        if manual.mean() > _MOST_OUT_OF_CONTROL:
            raise InputError(f"The loop of {output} was in manual for {100 * manual.mean():.0f} % of the window.")
        if saturated.mean() > _MOST_OUT_OF_CONTROL:
            raise InputError(f"{tags.inputs[loop]} was saturated for {100 * saturated.mean():.0f} % of the window.")
        unusable |= manual | saturated
    table.loc[unusable, list(tags.outputs)] = np.nan
    return LoopRecord(table[list(tags.setpoints)], table[list(tags.outputs)], table[list(tags.inputs)], dt)
