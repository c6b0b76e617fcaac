"""What an adaptive `drift` monitor knows of each tag now, as a table for the report."""

import numpy as np

from estimators.drift.adaptive import bank
from estimators.drift.adaptive.model import Model
from estimators.drift.adaptive.state import State
from monitoring.figures import Section, Table, digits
from monitoring.monitors.drift.stored import DriftModel
from monitoring.monitors.drift.wording import IMPLIED_FROM

_MOST_LEANED_ON = 3


def tag_section(learned: DriftModel, model: Model, state: State, limit: float) -> Section:
    tags, deviation = learned.scored_tags, model.features.deviation
    slopes = np.abs(model.now.regression.weights().residual[: len(tags)]) * ~np.eye(len(tags), dtype=bool)
    limits, wander = model.limits[bank.LONG], model.wander_doubt(np.array([state.watched_ns]))
    limits = limit * (limits if wander is None else bank.widened(limits, wander[0, bank.RELATION]))
    rows = []
    for signal, (tag, unit) in enumerate(zip(tags, learned.units, strict=True)):
        strongest = np.argsort(-slopes[:, signal], kind="stable")[:_MOST_LEANED_ON]
        others = [tags[other] for other in strongest if slopes[other, signal] > slopes[:, signal].max() / 4]
        sizes = (model.noise.band[signal], limits[signal], state.changes.total[signal].round(2))
        rows.append(
            [
                f"{tag} ({unit})" if unit else tag,
                ", ".join(others) if model.explained[signal] >= IMPLIED_FROM else "its own usual level",
                f"{model.explained[signal]:.0%}",
                *(digits(size * deviation[signal], 2) for size in sizes),
            ]
        )
    header = ["Tag", "Expected mostly from", "Explained", "Band, ±", "Least offset that alarms", "Moved since healthy"]
    text = [
        "The band holds 99 % of the healthy samples. A steady offset alarms once it has lasted some hours, and a "
        "larger one sooner. The last column is all that the monitor has followed or reported. Sizes are in each "
        "tag's own unit."
    ]
    return Section("What is expected of each tag", text, [Table("", header, rows)], columns=1)
