"""Follows whether each fault that is set on the path gets a packet to act on."""

from collections.abc import Iterable
from typing import Any

from emulator.link.timeline import Step


class FaultSpells:
    """The spells for which changes turn one setting into a fault.

    A value is a fault if it is above 0, and not the one that the link began with. A spell lasts
    through any further faults, so a ramp counts as one.
    """

    def __init__(self, initial: Any, planned: Iterable[Step]) -> None:
        self.unmet: set[int] = set()
        """The start of each spell in which no packet has crossed."""
        self._initial = initial
        self._start_of: dict[int, int] = {}  # by the time of each change, that of its spell
        self._open_spell: int | None = None
        for time, value in planned:
            self.add(time, value)
        self._open_spell = None  # commands make spells of their own

    def add(self, time: int, value: Any) -> None:
        if not value or value == self._initial:
            self._open_spell = None
            return
        if self._open_spell is None:
            self._open_spell = time
            self.unmet.add(time)
        self._start_of[time] = self._open_spell

    def end(self) -> None:
        self._open_spell = None

    def meet(self, changed_at: int) -> None:
        """A packet has crossed under the value that was set at this time."""
        self.unmet.discard(self._start_of.get(changed_at))

    @property
    def starts(self) -> set[int]:
        return set(self._start_of.values())
