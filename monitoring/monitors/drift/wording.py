"""What a `drift` monitor says: how large a change is, how sure, and where to look."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.drift.adaptive.events import Deviation, Event
from monitoring.contract import Statement
from sensors.common.wording import name_some
from sensors.signals.timebase import describe_duration

_MOST_DESCRIBED = 3
# The share of a tag's variance that the others must give: for its expected value to be theirs, and for them to vouch
# that the process is as it was.
IMPLIED_FROM, _VOUCHED_FROM = 0.3, 0.8


def decimals_apart(first: float, second: float) -> int:
    """Enough to tell the two numbers apart."""
    size, apart = max(abs(first), abs(second), 1e-12), max(abs(first - second), 1e-12)
    return int(np.clip(max(2 - np.floor(np.log10(size)), 1 - np.floor(np.log10(apart))), 0, 9))


def short_period_notes(rows: int, tags: int) -> list[str]:
    short = rows < max(200, 5 * tags)
    return ["That is a short healthy period, so the limit is uncertain. Lengthen it if you can."] * short


@dataclass(frozen=True)
class Wording:
    """`explained` is the share of each tag's variance that the others give."""

    monitor: str
    tags: list[str]
    units: list[str]
    explained: Floats

    def _size(self, deviation: Deviation, *, against: str | None = None) -> str:
        tag, unit = self.tags[deviation.signal], f" {self.units[deviation.signal]}".rstrip()
        if deviation.kind == "spread":
            return f"{tag} is noisy: it jumps {deviation.size:.1f} times as much as when healthy"
        expected = deviation.measured - deviation.size
        decimals = decimals_apart(deviation.measured, expected)
        if deviation.kind == "level":
            against = "anything that has been seen"
        elif against is None:
            against = (
                "what the other tags imply" if self.explained[deviation.signal] >= IMPLIED_FROM else "its usual level"
            )
        size, measured, other = (
            f"{each:,.{decimals}f}" for each in (abs(deviation.size), deviation.measured, expected)
        )
        word, side = ("high", "above") if deviation.size > 0 else ("low", "below")
        return f"{tag} is {word}: it reads {size}{unit} {side} {against} ({measured} against {other})"

    def _sizes(self, event: Event, against: str | None = None) -> str:
        more = [self.tags[each.signal] for each in event.deviations[_MOST_DESCRIBED:]]
        described = [self._size(each, against=against) for each in event.deviations[:_MOST_DESCRIBED]]
        return "; ".join(
            described + [f"so {'is' if len(more) == 1 else 'are'} {name_some(more)} out of line"] * bool(more)
        )

    def _cause(self, event: Event) -> str:
        first = event.deviations[0]
        tag = self.tags[first.signal]
        if len(event.deviations) > 1:
            return f"No single instrument explains this, so the process is the likelier cause. Check it around {tag}."
        if event.rivals:
            rivals = name_some([self.tags[signal] for signal in event.rivals], 4)
            return f"A fault in {rivals} would look nearly the same. Compare these instruments, then check the process."
        if first.kind == "spread":
            return f"Check the instrument of {tag} and its wiring, and then whether a loop around it is cycling."
        if first.kind == "relation" and self.explained[first.signal] >= _VOUCHED_FROM:
            return (
                "The other tags agree with each other, so the likelier cause is this one instrument, or something that "
                "only it measures. Check it first."
            )
        return f"The other tags cannot tell whether the instrument of {tag} or the process is the cause. Check both."

    def _statement(self, message: str, event: Event) -> Statement:
        return Statement(message, tuple(self.tags[each.signal] for each in event.deviations), event.since_ns)

    def raised(self, event: Event, times_limit: float, now_ns: int) -> Statement:
        if event.slow:
            opening = (
                f"{self.monitor} has slowly left its healthy behaviour: {self._sizes(event, self._original(event))}."
            )
            sure = "That is the total, which has built up over weeks."
        else:
            opening = f"{self.monitor} has left its healthy behaviour: {self._sizes(event)}."
            lasted = f" and has been above it for {describe_duration(now_ns - event.since_ns)}" * (
                now_ns > event.since_ns
            )
            decimals = 2 if times_limit < 1.1 else int(times_limit < 10)
            sure = f"The score is {times_limit:,.{decimals}f} times its limit{lasted}."
        if event.corrects is not None:
            sure = f"This replaces the alarm on {self.tags[event.corrects]}, which now explains it less well."
        return self._statement(f"{opening} {sure} {self._cause(event)}", event)

    def _original(self, event: Event) -> str:
        implied = self.explained[event.deviations[0].signal] >= IMPLIED_FROM
        return "what the other tags implied when healthy" if implied else "its healthy level"

    def lasted(self, event: Event, now_ns: int) -> Statement:
        stood = f"Its alarm stood for {describe_duration(now_ns - event.since_ns)}"
        return self._statement(
            f"{self.monitor} has a lasting change. {self._sizes(event, self._original(event))}. That is the total. "
            f"{stood if now_ns > event.since_ns else 'It has moved since it was last told'}, and further faults are "
            "now judged from here. This item stands until the change is gone. Mend the cause, or accept it as the new "
            "normal.",
            event,
        )
