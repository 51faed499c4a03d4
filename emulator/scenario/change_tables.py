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
_KEYS_BESIDE_AT = (*CHANGEABLE, "direction")


def read_change(table: Mapping[str, Any], timebase: Timebase, *, has_return: bool) -> Change:
    """Read one change. Raises `BadKeyError`, or `ValueError` if no key is at fault."""
    for key in table:
        if key == "at" or key in _KEYS_BESIDE_AT:
            continue
        if key in SETTINGS:
            raise BadKeyError(key, f"cannot change in a run; these can: {', '.join(CHANGEABLE)}")
        raise BadKeyError(key, f"unknown key; {suggest(key, _KEYS_BESIDE_AT)}")
    if "at" not in table:
        raise BadKeyError("at", 'missing; give a time such as "10s"')
    with under_key("at"):
        at = convert(table["at"], Time, timebase)
    values = {}
    for key, hint in CHANGEABLE.items():
        if key in table:
            with under_key(key):
                values[key] = convert(table[key], hint, timebase)
    if not values:
        raise ValueError(f"it changes nothing; give any of {', '.join(CHANGEABLE)}")
    return Change(at, values, read_way(table.get("direction"), has_return=has_return))


def read_way(value: object, *, has_return: bool) -> Way | None:
    """Read the key `direction`. None stands for both. Raises `BadKeyError`."""
    if value is None or value == "both":
        return None
    if value not in WAYS:
        raise BadKeyError("direction", f"expected forward, return or both, but got {value!r}")
    if value == "return" and not has_return:
        raise BadKeyError("direction", "there is no return link; add [return], or --both-ways")
    return "return" if value == "return" else "forward"


def read_changes(tables: Mapping[str, Any], timebase: Timebase) -> list[Change]:
    """A scenario's changes, in the order in which it lists them. Raises `BadKeyError`."""
    changes = []
    for index, table in enumerate(tables.get("change", ())):
        with under_key("change"), under_key(f"[{index}]"):
            changes.append(read_change(table, timebase, has_return="return" in tables))
    return changes


def as_forward(tables: Sequence[Mapping[str, Any]], timebase: Timebase) -> list[dict[str, Any]]:
    """The changes that hit the return link, rewritten for a scenario in which it is the only link.

    `timebase` is the forward link's, by which a time such as "800B" is turned into seconds.
    """
    return [
        {key: value for key, value in table.items() if key != "direction"}
        | {"at": timebase.exact(timebase.parse(table["at"]))}
        for table in tables
        if table.get("direction") != "forward"
    ]
