"""The commands that change a running link: `jam`, `clear`, `set` and `reset`."""

from collections.abc import Callable
from typing import Any

from emulator import limits
from emulator.errors import BadKeyError, InputError, RunError
from emulator.link.agenda import Agenda
from emulator.link.path import PATH_SETTINGS
from emulator.link.settings import SELECTIONS
from emulator.link.timebase import Time
from emulator.link.timeline import Change, Timeline, Varying, Way
from emulator.results.doubts import doubt_about_late_command
from emulator.scenario.change_tables import WAYS, read_change, read_way
from emulator.scenario.keys import convert
from emulator.scenario.scenario import toml_of_change
from emulator.scenario.setup import Setup
from emulator.scenario.trace_table import overruled_change

from .clear_replies import ReplyForwarder
from .commands import Answer, Request
from .direction import Direction
from .events import Changed, JamAimed, JammerEvent
from .paced_link import PacedLink
from .roster import Roster

_JAMS_AT_ONCE = 4096


class Steering:
    """Carries out the commands that change a running link.

    Each answer has the link time at which the command takes effect.
    """

    def __init__(
        self,
        setup: Setup,
        paced: PacedLink,
        roster: Roster,
        replies: ReplyForwarder,
        emit: Callable[[JammerEvent], None],
    ) -> None:
        self._setup = setup
        self._paced = paced
        self._roster = roster
        self._replies = replies
        self._emit = emit
        self._timebase = setup.timebase
        self._has_return = setup.returning is not None
        self._planned = [_PlannedConditions(one, one.timeline) for one in setup.directions]
        self._planned_for_replies = _PlannedConditions(setup, setup.timeline.shared())
        self._changed_settings: dict[str, None] = {}  # since the last reset, in order
        self._has_changed_jams = False  # since the last reset
        # The saved scenario holds every change, and must still open.
        self._bytes_left_to_record = limits.TEXT_BYTES // 2
        self.has_steered = False
        """Whether any command has acted on the link."""
        self.has_faulted = False
        """Whether a command has jammed the link or set anything."""
        # The time of the latest jam and of the latest change of rate, by what a doubt calls them.
        self._latest_faults: dict[str, int] = {}
        self._warnings: list[str] = []

    def _answer(self, time: int) -> Answer:
        if time > self._paced.duration:
            raise RunError("the link is not running")
        return {"link_time_s": time / self._timebase.per_second}

    def jam(self, request: Request, now: int) -> Answer:
        try:
            duration = convert(request.get("duration", 0), Time, self._timebase)
        except ValueError as error:
            raise InputError(f"the jam's duration: {error}") from None
        time = self._paced.jam(now, duration, self._aim(request))
        self.has_faulted = True
        self._latest_faults["the jam"] = time
        self.has_steered = True
        self._has_changed_jams = True
        return self._answer(time)

    def clear(self, request: Request, now: int) -> Answer:
        time = self._paced.clear(now, self._aim(request))
        self.has_steered = True
        self._has_changed_jams = True
        return self._answer(time)

    def _aim(self, request: Request) -> Direction | None:
        """The direction that the request names, if any. The record is told of such a command."""
        try:
            way = read_way(request.get("direction"), has_return=self._has_return)
        except BadKeyError as error:
            raise InputError(str(error)) from None
        if way is None:
            return None
        if self._has_return:
            self._emit(JamAimed())
        return self._paced.directions[WAYS.index(way)]

    def set(self, request: Request, now: int) -> Answer:
        time = self._paced.next_change_time(now)
        answer = self._answer(time)
        values = request.get("values")
        if not isinstance(values, dict) or "at" in values:
            raise InputError("set takes settings, such as rate=1Mbit/s, and applies them at once")
        change = self._apply(time, values)
        self.has_faulted = True
        if change.values.get("rate") not in (None, self._setup.rules.rate):
            self._latest_faults["the change of rate"] = time
        self._changed_settings |= dict.fromkeys(change.values)
        if warnings := self._overruled(change):
            self._warnings += [text for text in warnings if text not in self._warnings]
            answer["warnings"] = warnings
        return answer

    def reset(self, _: Request, now: int) -> Answer:
        """Give each setting and jam that commands have touched what the scenario has for now."""
        time = self._paced.next_change_time(now)
        answer = self._answer(time)
        if self._changed_settings:
            for way, values in self._planned_values(time):
                aimed = values if way is None else values | {"direction": way}
                self._apply(time, aimed, restores=True)
            self._changed_settings.clear()
        if self._has_changed_jams:
            for direction, planned in zip(self._paced.directions, self._planned, strict=True):
                its_time = direction.timebase.ceil(time, self._timebase)
                direction.end_jams(its_time)
                planned_end = planned.end_of_jam(its_time)
                if planned_end > its_time:
                    direction.upcoming.jams.add((its_time, planned_end))
            self._has_changed_jams = False
        return answer

    def keep_up(self, now: int) -> None:
        """Read the scenario up to the present, so that a late reset need not stall the link."""
        time = min(self._paced.clock.link_time(now), self._paced.duration)
        for planned, link in zip(self._planned, self._setup.directions, strict=True):
            planned.keep_up(link.timebase.floor(time, self._timebase))
        if not self._has_return:
            self._planned_for_replies.keep_up(time)

    def doubts(self, *, has_carried_packets: bool) -> list[str]:
        """The doubts about the commands, once the link has ended.

        A fault that came after the last packet is one. A link that carried no packet at all has a
        doubt of its own instead.
        """
        doubts = list(self._warnings)
        if not has_carried_packets:
            return doubts
        tallies = [direction.tally for direction in self._paced.directions]
        for what, time in self._latest_faults.items():
            if all(tally.was_idle_from(time, self._timebase) for tally in tallies):
                doubts.append(doubt_about_late_command(what, self._timebase.show(time)))
        return doubts

    def _planned_values(self, time: int) -> list[tuple[Way | None, dict[str, Any]]]:
        """The changes that restore the changed settings, each with its direction."""

        def values_of(planned: _PlannedConditions, link: Setup) -> dict[str, Any]:
            its_time = link.timebase.ceil(time, self._timebase)
            return {name: planned.value(name, its_time) for name in self._changed_settings}

        forward = values_of(self._planned[0], self._setup)
        if self._setup.returning is not None:
            back = values_of(self._planned[1], self._setup.returning)
        else:
            back = values_of(self._planned_for_replies, self._setup)
        # Only a change with no direction reaches replies that have no link of their own.
        return [(None, back)] if forward == back else [(None, back), ("forward", forward)]

    def _apply(self, time: int, values: Request, *, restores: bool = False) -> Change:
        """Make and record a change, and return it as the forward link reads it."""
        table = {"at": self._timebase.exact(time), **values}
        changes = self._read(table)
        names = changes[0].values.keys()
        needed_rules = []
        if "rate" in names:
            needed_rules.append("rates")
        if names & PATH_SETTINGS:
            needed_rules.append("path")
        self._roster.require(needed_rules)
        size = len(toml_of_change(table))
        if size > self._bytes_left_to_record:
            raise RunError("the run has had as many changes as it can record; use a trace")
        self._bytes_left_to_record -= size
        for way, direction, change in zip(WAYS, self._paced.directions, changes, strict=False):
            if change.direction in (None, way):
                direction.change(change.at, change.values, restores=restores)
        self._replies.change(changes[0])
        self._emit(Changed(table))
        self.has_steered = True
        return changes[0]

    def _read(self, table: Request) -> list[Change]:
        """The change in the ticks of each direction."""
        try:
            return [
                read_change(table, direction.timebase, has_return=self._has_return)
                for direction in self._paced.directions
            ]
        except ValueError as error:
            raise InputError(str(error)) from None

    def _overruled(self, change: Change) -> list[str]:
        """A warning for each of its settings that a trace will set again."""
        warnings = {}  # by setting, since both directions may have a trace of it
        for way, link in zip(WAYS, self._setup.directions, strict=False):
            if change.direction not in (None, way):
                continue
            for name in change.values:
                if name in link.timeline.traced:
                    warnings[name] = overruled_change(name, link.timeline.traced)
        return list(warnings.values())


class _PlannedConditions:
    """The settings and jams that the scenario has for a direction, whatever commands have done.

    The times at which they are read must never go back. `timeline` is that of `setup`, or, for
    replies that have no link of their own, the part of it that they follow.
    """

    def __init__(self, setup: Setup, timeline: Timeline) -> None:
        self._setup = setup
        self._timeline = timeline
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
