"""The commands that change a running link: `jam`, `clear` and `set`."""

from collections.abc import Callable, Mapping
from typing import Any

from emulator import limits
from emulator.errors import BadKeyError, InputError, RunError
from emulator.link.path import PATH_SETTINGS
from emulator.link.timebase import Time
from emulator.link.timeline import Change
from emulator.scenario.change_tables import WAYS, read_change, read_way
from emulator.scenario.keys import convert
from emulator.scenario.scenario import toml_of_change

from .clear_replies import ReplyDelay
from .direction import Direction
from .events import Changed, JamAimed, JammerEvent
from .paced_link import PacedLink

Request = Mapping[str, Any]


class Steering:
    """Each command returns the link time at which it takes effect.

    `require` raises unless both roles know the named rules.
    """

    def __init__(
        self,
        paced: PacedLink,
        replies: ReplyDelay,
        require: Callable[[list[str]], None],
        emit: Callable[[JammerEvent], None],
    ) -> None:
        self._paced, self._replies, self._require, self._emit = paced, replies, require, emit
        self._timebase, self._has_return = paced.directions[0].timebase, len(paced.directions) > 1
        self._room = limits.SCENARIO_BYTES * 3 // 4  # the saved scenario must still open

    def jam(self, request: Request, now: int) -> int:
        try:
            duration = convert(request.get("duration", 0), Time, self._timebase)
        except ValueError as error:
            raise InputError(f"the jam's duration: {error}") from None
        return self._paced.jam(now, duration, self._aim(request))

    def clear(self, request: Request, now: int) -> int:
        return self._paced.clear(now, self._aim(request))

    def _aim(self, request: Request) -> Direction | None:
        try:
            way = read_way(request.get("direction"), has_return=self._has_return)
        except BadKeyError as error:
            raise InputError(str(error)) from None
        if way is not None and self._has_return:
            self._emit(JamAimed())
        return None if way is None else self._paced.directions[WAYS.index(way)]

    def set(self, request: Request, now: int) -> int:
        time = self._paced.next_nanosecond(now) * self._timebase.per_ns
        if time > self._paced.duration:
            return time
        if not isinstance(values := request.get("values"), dict) or "at" in values:
            raise InputError("set takes settings, such as rate=1Mbit/s, and applies them at once")
        table = {"at": self._timebase.exact(time), **values}
        changes = self._read(table)
        names = changes[0].values.keys()
        rules = {"rates": "rate" in names, "path": names & PATH_SETTINGS}
        self._require([rule for rule, needed in rules.items() if needed])
        if (room := self._room - len(toml_of_change(table))) < 0:
            raise RunError("the run has had as many changes as it can record; use a trace")
        self._room = room
        for way, direction, change in zip(WAYS, self._paced.directions, changes, strict=False):
            if change.direction in (None, way):
                direction.change(change.at, change.values)
        self._replies.change(changes[0])
        self._emit(Changed(table))
        return time

    def _read(self, table: Request) -> list[Change]:
        """The change in the ticks of each direction."""
        try:
            return [
                read_change(table, direction.timebase, has_return=self._has_return)
                for direction in self._paced.directions
            ]
        except ValueError as error:
            raise InputError(str(error)) from None
