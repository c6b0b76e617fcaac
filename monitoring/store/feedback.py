"""What people have told the monitors, in the store."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection, bindparam, select, update

from monitoring.contract import Feedback
from monitoring.store.schema import feedback

_OF_MONITORS = select(feedback).where(feedback.c.monitor.in_(bindparam("monitors"))).order_by(feedback.c.id)


@dataclass(frozen=True)
class StoredFeedback:
    """The fields are those of the table."""

    id: int
    monitor: str
    kind: Literal["normal", "new_normal"]
    start_ns: int
    end_ns: int
    who: str
    comment: str
    told_ns: int
    at_ns: int | None
    withdrawn_by: str | None
    withdrawn_ns: int | None
    undone_ns: int | None

    @property
    def status(self) -> str:
        if self.withdrawn_ns is not None:
            return "undone" if self.at_ns is None or self.undone_ns is not None else "to be undone"
        return "waiting" if self.at_ns is None else "in force"

    @property
    def is_undated(self) -> bool:
        return self.status in ("waiting", "to be undone")

    def dated(self) -> Feedback | None:
        """As the monitor gets it, once the job has dated it."""
        return (
            None if self.at_ns is None else Feedback(self.kind, self.start_ns, self.end_ns, self.at_ns, self.undone_ns)
        )


def load_feedback(connection: Connection, monitors: Collection[str]) -> list[StoredFeedback]:
    """Oldest first."""
    return [StoredFeedback(*row) for row in connection.execute(_OF_MONITORS, {"monitors": list(monitors)})]


def date_feedback(connection: Connection, monitor: str, position_ns: int) -> None:
    """What has been told or withdrawn counts from where the monitor stands, though not before its period is over."""
    # In whole microseconds, which a plant file can state.
    position_ns = -(-position_ns // 1000) * 1000
    for told in load_feedback(connection, [monitor]):
        if told.is_undated:
            column, least_ns = ("at_ns", told.end_ns) if told.at_ns is None else ("undone_ns", told.at_ns)
            connection.execute(
                update(feedback).where(feedback.c.id == told.id).values({column: max(position_ns, least_ns)})
            )
