"""Reads changes: a scenario's `[[change]]` tables, and those of the command `set`."""

import typing
from collections.abc import Mapping, Sequence
from typing import Any

from emulator.errors import BadKeyError, suggest
from emulator.link.settings import CHANGEABLE, SETTINGS
from emulator.link.timebase import Time, Timebase
from emulator.link.timeline import Change, Way
from emulator.scenario.keys import convert, under_key

WAYS: tuple[Way, ...] = typing.get_args(Way)
_KEYS = ("at", *CHANGEABLE, "direction")


def read_change(table: Mapping[str, Any], timebase: Timebase, *, has_return: bool) -> Change:
    """Raises `BadKeyError`, or `ValueError` if no key is at fault."""
    for key in table.keys() - _KEYS:
        if key in SETTINGS:
            raise BadKeyError(key, f"cannot change in a run; these can: {', '.join(CHANGEABLE)}")
        raise BadKeyError(key, f"unknown key; {suggest(key, _KEYS[1:])}")
    if "at" not in table:
        raise BadKeyError("at", 'missing; give a time such as "10s"')
    values = {}
    for key, hint in {"at": Time, **CHANGEABLE}.items():
        if key in table:
            with under_key(key):
                values[key] = convert(table[key], hint, timebase)
    if len(values) == 1:
        raise ValueError(f"it changes nothing; give any of {', '.join(CHANGEABLE)}")
    return Change(values.pop("at"), values, read_way(table.get("direction"), has_return=has_return))


def read_way(value: object, *, has_return: bool) -> Way | None:
    """The key `direction`. Raises `BadKeyError`."""
    if value is None or value == "both":
        return None
    if value not in WAYS:
        raise BadKeyError("direction", f"expected forward, return or both, but got {value!r}")
    if value == "return" and not has_return:
        raise BadKeyError("direction", "there is no return link; add [return], or --both-ways")
    return "return" if value == "return" else "forward"


def read_changes(tables: Mapping[str, Any], timebase: Timebase) -> list[Change]:
    """Those of a scenario, as it lists them. Raises `BadKeyError`."""
    changes = []
    for index, table in enumerate(tables.get("change", ())):
        with under_key("change"), under_key(f"[{index}]"):
            changes.append(read_change(table, timebase, has_return="return" in tables))
    return changes


def as_forward(tables: Sequence[Mapping[str, Any]], timebase: Timebase) -> list[dict[str, Any]]:
    """The changes that hit the return link, for a scenario of its own. The timebase is not its."""
    return [
        {key: value for key, value in table.items() if key != "direction"}
        | {"at": timebase.exact(timebase.parse(table["at"]))}
        for table in tables
        if table.get("direction") != "forward"
    ]
