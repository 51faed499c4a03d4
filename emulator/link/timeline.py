"""How a link's conditions change. A trace, a scenario's changes and commands all make *steps*."""

import heapq
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any, Literal, Self

from emulator.link.agenda import Agenda

Way = Literal["forward", "return"]
Step = tuple[int, Any]
"""A link time, and the value that one setting has from then on."""
Steps = Callable[[], Iterable[Step]]
"""Gives the same steps, in order of time, on every call. They may never end."""


@dataclass(frozen=True)
class Change:
    at: int
    values: Mapping[str, Any]
    """By the name of the setting."""
    direction: Way | None = None
    """None stands for both."""


@dataclass(frozen=True)
class Timeline:
    """The changes of one direction that are known before the run. The latest step holds."""

    changes: Sequence[Change] = ()
    """In order of time."""
    traced: Mapping[str, Steps] = field(default_factory=dict)
    traced_rate: float | None = None
    """The mean of the trace's rates, if it has any."""
    notes: Sequence[str] = ()
    """What the user should know about the trace."""
    overruled: Sequence[str] = ()
    """A warning for each value or change of the scenario that the trace overrules."""

    @property
    def settings(self) -> set[str]:
        """The names of those that it sets."""
        return {*self.traced, *(name for change in self.changes for name in change.values)}

    def changed_steps(self, name: str) -> list[Step]:
        """Those of the changes alone, without the trace's."""
        return [
            (change.at, change.values[name]) for change in self.changes if name in change.values
        ]

    def steps(self, name: str) -> Iterable[Step]:
        own = self.changed_steps(name)
        if name not in self.traced:
            return own
        return (
            heapq.merge(self.traced[name](), own, key=itemgetter(0)) if own else self.traced[name]()
        )

    def shared(self) -> Self:
        """Without the changes that name a direction."""
        return replace(self, changes=[one for one in self.changes if one.direction is None])


class Varying:
    """A setting as it is at times that never go back."""

    def __init__(self, initial: Any, steps: Iterable[Step]) -> None:
        self._value, self.ahead = initial, Agenda(steps)
        self.since = -1
        """The time of the step that gave the present value."""

    def at(self, time: int) -> Any:
        while self.ahead.next_time <= time:
            self.since, self._value = self.ahead.take(time, 256)[-1]
        return self._value
