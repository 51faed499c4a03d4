"""What the scenario itself has for a direction at a given time, whatever commands have done."""

from typing import Any

from emulator.link.agenda import Agenda
from emulator.link.settings import SELECTIONS
from emulator.link.timeline import Timeline, Varying
from emulator.scenario.setup import Setup

_JAMS_AT_ONCE = 4096


class PlannedConditions:
    """The scenario's settings and jams, read at times that never go back.

    `timeline` is that of `setup`, or the part of it that replies with no link of their own follow.
    """

    def __init__(self, setup: Setup, timeline: Timeline) -> None:
        self._setup, self._timeline = setup, timeline
        self._settings: dict[str, Varying] = {}
        self._jams: Agenda | None = None
        self._jammed_until = 0

    def keep_up(self, time: int) -> None:
        for name in self._timeline.traced:
            self.value(name, time)
        self.end_of_jam(time)

    def value(self, name: str, time: int) -> Any:
        """A setting's value, written as a change would give it."""
        if name not in self._settings:
            initial = self._setup.rules.initial(name)
            self._settings[name] = Varying(initial, self._timeline.steps(name))
        value = self._settings[name].at(time)
        if name == "rate":
            return f"{value}bit/s"
        return float(value) if name in SELECTIONS else self._setup.timebase.exact(value)

    def end_of_jam(self, time: int) -> int:
        """The latest end of the scenario's jams that have begun by this time."""
        if self._jams is None:
            self._jams = Agenda(self._setup.jams.events())
        while begun := self._jams.take(time, _JAMS_AT_ONCE):
            self._jammed_until = max(self._jammed_until, *(end for _, end in begun))
        return self._jammed_until
