"""The alarms of the `tuyeres` monitor."""

from collections.abc import Callable, Iterator

import numpy as np

from estimators.arrays import Mask
from monitoring.contract import Finding, Priority, Statement, finding_by_row
from monitoring.monitors.tuyeres.lines import FALLEN, Verdicts
from monitoring.monitors.tuyeres.settings import TuyeresSettings
from monitoring.monitors.tuyeres.table import Table
from sensors.soft.plume.measures import NO_PICTURE, Seen

_BLINDNESS = {
    NO_PICTURE: "sends no picture. Check the camera, its network and the recorder",
    Seen.DARK: "shows a dark peephole. Clear the peephole, and check the tuyere and the camera",
    Seen.FROZEN: "shows a frozen picture. Restart the camera or its recorder",
    Seen.NOT_TUYERE: "shows no peephole. Aim the camera again",
    Seen.SEARCHING: "cannot hold the peephole in view. Fasten the camera, and clean its glass",
}


def tuyere_findings(
    name: str, settings: TuyeresSettings, table: Table, verdicts: Verdicts, advice: list[str]
) -> Iterator[Finding]:
    """`advice` says for each second what can be done about an uneven distribution."""

    def finding(
        alarm: str,
        priority: Priority,
        delays_s: tuple[int, int],
        conditions: tuple[Mask, ...],
        state: Callable[[int], Statement],
    ) -> Finding:
        return finding_by_row(alarm, priority, table.time_ns, delays_s, conditions, state)

    def line_findings(line: int, camera: str) -> Iterator[Finding]:
        blocked, kept, seen = verdicts.blocked[:, line], verdicts.kept[:, line], table.seen[:, line]

        def is_blocked(row: int) -> Statement:
            what = "no coal" if seen[row] == Seen.NO_COAL else "almost no coal"
            return Statement(
                f"Tuyere {camera} of {name} shows {what} while the others inject, so its lance is blocked. "
                "Purge the line.",
                (camera,),
            )

        def is_falling(row: int) -> Statement:
            return Statement(
                f"Tuyere {camera} of {name} has fallen to {100 * kept[row]:.0f} % of its usual share of the coal. "
                "Its lance may be clogging. Look at the tuyere, and purge the line.",
                (camera,),
            )

        def is_blind(row: int) -> Statement:
            return Statement(
                f"The camera {camera} of {name} {_BLINDNESS[seen[row]]}. Its line is not watched.", (camera,)
            )

        can_see = (seen == Seen.NORMAL) | (seen == Seen.NO_COAL)
        yield finding(
            f"blocked lance: {camera}", "high", (7, 15), (blocked == 1, blocked == 0, blocked > 0), is_blocked
        )
        yield finding(
            f"falling line: {camera}", "medium", (30, 60), (kept < FALLEN, kept > FALLEN + 0.1, kept > 0), is_falling
        )
        yield finding(f"data quality: camera {camera}", "low", (20, 10), (~can_see, can_see), is_blind)

    def is_stopped(row: int) -> Statement:
        total_kg_s = table.total_kg_s[row]
        shown = (
            f", though {settings.total.tag} shows {total_kg_s:.3g} kg/s" if settings.total and total_kg_s > 0 else ""
        )
        return Statement(
            f"Coal injection has stopped in {name}: the tuyeres show fire and no coal{shown}. "
            "If that was not planned, check the vessel and the distributor."
        )

    def is_uneven(row: int) -> Statement:
        excess = np.nan_to_num(verdicts.excess[row])
        lines = [line for line in np.argsort(-np.abs(excess))[:4] if abs(excess[line]) > settings.uneven / 2]
        named = ", ".join(f"{settings.sources[line]} {100 * excess[line]:+.0f} %" for line in lines)
        message = f"The coal in {name} is spread unevenly. Beside their wanted shares: {named}. {advice[row]}"
        return Statement(message, tuple(settings.sources[line] for line in lines))

    for line, camera in enumerate(settings.sources):
        yield from line_findings(line, camera)
    yield finding("injection stopped", "medium", (5, 15), (verdicts.stopped == 1, verdicts.stopped == 0), is_stopped)
    worst = np.fmax.reduce(np.abs(verdicts.excess), axis=1)
    conditions = worst > settings.uneven, worst < 0.75 * settings.uneven, worst >= 0
    yield finding("uneven distribution", "low", (180, 120), conditions, is_uneven)
