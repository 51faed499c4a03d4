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

_STEPS_AT_ONCE = 256


@dataclass(frozen=True)
class Change:
    """New values for some settings, from the link time `at` on."""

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
        traced = self.traced[name]()
        return heapq.merge(traced, own, key=itemgetter(0)) if own else traced

    def shared(self) -> Self:
        """The same timeline without the changes that name a direction."""
        return replace(self, changes=[one for one in self.changes if one.direction is None])


class Varying:
    """The value of a setting that changes. The times that it is asked about must never go back."""

    def __init__(self, initial: Any, steps: Iterable[Step]) -> None:
        self._value = initial
        self.ahead = Agenda(steps)
        self.since = -1
        """The time of the step that gave the present value."""

    def at(self, time: int) -> Any:
        while self.ahead.next_time <= time:
            self.since, self._value = self.ahead.take(time, _STEPS_AT_ONCE)[-1]
        return self._value
