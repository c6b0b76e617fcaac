"""What the monitor learns from its log as it goes, and the valve positions that it suggests."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.arrays import Floats, plain
from estimators.errors import InputError
from estimators.lines.scales import Exchanges, blast_exponent
from estimators.lines.valves import LEAST_CORRELATION, LineModel, balance, fit_lines, imbalance
from monitoring.monitors.tuyeres.settings import TuyeresSettings

STUDY_S = 60
_FIT_S = 300
# Shares are judged over this long, once the valves have rested that long and for the lines' delay.
_STEADY_S = 90
_SEPARATED = 0.1
_LEAST_IMBALANCE, _LEAST_GAIN = 0.05, 0.3


@dataclass(frozen=True)
class Study:
    """`scales` turn plumes into sizes, to within `scale_error`.

    `advised` has the valves and shares at the last suggestion, and `outcome` says what can be done now.
    """

    scales: Floats
    exponent: float
    outcome: str
    exchanges: Exchanges
    scale_error: float = 1.0
    usual_blast: Floats | None = None
    model: LineModel | None = None
    advised: Floats | None = None

    def sizes(self, plumes: Floats, blast: Floats) -> Floats:
        if self.usual_blast is None:
            return plumes * self.scales
        return plumes * self.scales * np.nan_to_num((blast / self.usual_blast).clip(0.3, 3) ** self.exponent, nan=1)


@dataclass(frozen=True)
class Log:
    """A row a second. `running` marks those in which every line ran."""

    plumes: Floats
    blast: Floats
    valves: Floats
    total_kg_s: Floats
    running: Floats

    @staticmethod
    def of(rows: Floats) -> "Log":
        plumes, blast, valves = np.split(rows[:, :-2], 3, axis=1)
        return Log(plumes, blast, valves, rows[:, -2], rows[:, -1])


def studied(study: Study, settings: TuyeresSettings, assumed: Floats, log: Log, seconds: int) -> Study:
    if seconds % _FIT_S:
        return study
    while_running = np.where(log.running == 1, 1, np.nan)[:, None]
    if settings.blast:
        exponent = blast_exponent(log.plumes * study.scales * while_running, log.total_kg_s, log.blast, study.exponent)
        study = replace(study, exponent=exponent)
    plumes = study.sizes(log.plumes, log.blast) / study.scales * while_running
    exchanges = study.exchanges.add(plumes[-_FIT_S:] * assumed, log.total_kg_s[-_FIT_S:])
    factors, scale_error = exchanges.corrections()
    study = replace(study, scales=assumed * factors, exchanges=exchanges, scale_error=scale_error)
    if not settings.valves:
        return study
    try:
        model = fit_lines(plumes, log.valves, settings.valves.rangeability)
    except InputError as error:
        return study if study.model else replace(study, outcome=f"There is no advice for the valves yet. {error}")
    model = study.model.renewed(model) if study.model else model
    return replace(study, model=model, outcome=_what_is_possible(model))


def _what_is_possible(model: LineModel) -> str:
    if model.usable.any():
        return "Set the nitrogen valves as the monitor suggests."
    if np.isnan(model.correlation).all():
        return "There is no advice, since the nitrogen valves have not moved. Step them for a quarter of an hour."
    usual = -float(np.nanmedian(model.correlation))
    if usual >= LEAST_CORRELATION:
        return "There is no advice yet, since the valves' effect is still uncertain. Step them further and more often."
    return (
        f"There is no advice, since valves and plumes are too weakly correlated: about {max(usual, 0):.2f}, "
        f"where {LEAST_CORRELATION} is needed. Check the valves and their tags, and give the blast flow."
    )


def advised(study: Study, settings: TuyeresSettings, log: Log) -> tuple[Study, dict[str, Any] | None]:
    """A suggestion is not repeated until the valves or the shares have moved."""
    model, wanted = study.model, settings.wanted
    if model is None or not model.usable.any() or not settings.valves:
        return study, None
    rested = log.valves[-_STEADY_S - int(model.delay_s[model.usable].max()) :]
    if not (np.ptp(rested, axis=0) < 2).all() or log.running[-_STEADY_S:].mean() < 0.9:
        return study, None
    rows = np.flatnonzero(log.running[-_STEADY_S:]) - _STEADY_S
    shares, valves = study.sizes(log.plumes[rows], log.blast[rows]).mean(axis=0), rested[-1]
    shares /= shares.sum()
    if study.advised is not None and (np.abs(study.advised - [valves, shares]) < [0 * valves + 2, 0.1 * wanted]).all():
        return study, None
    positions, expected = balance(model, valves, shares, wanted)
    before, after = imbalance(shares, wanted), imbalance(expected, wanted)
    total_kg_s, wanted_kg_s = float(log.total_kg_s[rows].mean()), sum(settings.flows_kg_s or ())
    is_total_off = bool(wanted_kg_s) and abs(total_kg_s / wanted_kg_s - 1) > _LEAST_IMBALANCE
    if not is_total_off and (before < _LEAST_IMBALANCE or after > (1 - _LEAST_GAIN) * before):
        return study, None
    tags, notes = settings.valves.tags, [describe_scales(study, settings)]
    if held := [tag for tag, usable in zip(tags, model.usable, strict=True) if not usable]:
        notes.append(f"Left where they are, since the log does not show their effect: {', '.join(held)}.")
    moves = ", ".join(
        f"{tag} from {old:.0f} to {new:.0f} %"
        for tag, old, new in zip(tags, valves, positions, strict=True)
        if abs(new - old) >= 1
    )
    why = f"The lines are {100 * before:.0f} % RMS off their wanted shares. "
    why += f"Move {moves}. That should leave {100 * after:.0f} %." if moves else "Leave the valves."
    if is_total_off:
        why += f" For the wanted flows, also set the total from {total_kg_s:.3g} to {wanted_kg_s:.3g} kg/s."
    numbers = np.column_stack([valves, positions, 100 * shares, 100 * expected, 100 * wanted]).round(1).tolist()
    content = {
        "kind": "line_balance",
        "why": why,
        "before": {"imbalance": before, "valves": dict(zip(tags, plain(valves), strict=True))},
        "after": {"imbalance": after, "valves": dict(zip(tags, plain(positions), strict=True))}
        | ({"total_kg_s": wanted_kg_s} if wanted_kg_s else {}),
        "notes": notes,
        "table": {
            "header": ["Tuyere", "Valve now (%)", "Advised (%)", "Share now (%)", "Expected (%)", "Wanted (%)"],
            "rows": [[camera, *row] for camera, row in zip(settings.sources, numbers, strict=True)],
        },
    }
    return replace(study, advised=np.array([valves, shares])), content


def describe_scales(study: Study, settings: TuyeresSettings) -> str:
    assumption = "the lines had their wanted shares in the healthy period"
    if not settings.healthy:
        assumption = "equal flows fill equal shares of each peephole"
    if study.scale_error < _SEPARATED:
        return f"Coal that moved between the lines gives the cameras' scales to about {100 * study.scale_error:.0f} %."
    return f"The data does not separate the cameras' scales, so it is assumed that {assumption}."
