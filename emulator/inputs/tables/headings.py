"""Matches a table's headings to the wanted columns, and refuses what would be a guess."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from emulator.inputs.tables import stamps
from emulator.inputs.tables.columns import Column, Place, candidates, words
from emulator.inputs.tables.numbers import is_missing, is_number
from emulator.link.units import SECONDS_PER

_MOST_RIVALS = 3
_LISTED_CHARACTERS = 120
_SHORT_NAME = 4
"""A name this short, such as "rate", turns up within unrelated words."""


@dataclass(frozen=True)
class Header:
    """A table's headings, matched to the wanted columns."""

    places: dict[str, Place]
    """Where the file has each wanted column, by the column's name."""
    headings: Sequence[str] = ()
    """The text of every heading; empty if the table has no header."""
    rivals: dict[str, list[Place]] = field(default_factory=dict)
    """Other places whose names mean the same column. Their values must agree with it."""

    def unused(self) -> list[Place]:
        used = {one.index for one in self.places.values()}
        used |= {one.index for rivals in self.rivals.values() for one in rivals}
        return [Place(i, "", text) for i, text in enumerate(self.headings) if i not in used]


def listed(headings: Sequence[str]) -> str:
    """Name the headings, or as many as fit in a line."""
    text = ", ".join(headings)
    return text if len(text) <= _LISTED_CHARACTERS else f"{text[:_LISTED_CHARACTERS]}..."


def match_header(
    headings: list[str], row: list[str], columns: Sequence[Column], units: Sequence[str] = ()
) -> Header | None:
    """Match the headings above `row`. None if a column is missing, `ValueError` if in doubt."""
    found = {
        column.name: [_with_unit(one, units, column) for one in candidates(headings, column)]
        for column in columns
    }
    taken = {one.index for c in columns if c.pick is not None for one in found[c.name]}
    for column in columns:
        if column.pick is None:
            found[column.name] = [one for one in found[column.name] if one.index not in taken]
        if not found[column.name] and (column.required or column.pick is not None):
            return None
        if len(found[column.name]) > _MOST_RIVALS + 1:
            raise ValueError(undecided(column, found[column.name]))
    places = {name: some[0] for name, some in found.items() if some}
    header = Header(places, headings, {name: some[1:] for name, some in found.items() if some[1:]})
    return _with_units_checked(_with_dates(header, row), row, columns)


def _with_unit(place: Place, units: Sequence[str], column: Column) -> Place:
    """Give a place the unit that stands under its heading, in a row of units."""
    unit = cell_at(units, place)
    if is_missing(unit):
        return place
    under = replace(place, unit=unit)
    if place.unit and place.size(column) != under.size(column):
        raise ValueError(f"the unit {unit!r} contradicts the heading {place.heading!r}")
    return under


def undecided(column: Column, places: Sequence[Place]) -> str:
    names = " or ".join(repr(place.heading) for place in places)
    example = f'columns.{column.name} = "{places[-1].heading}"'
    return f"{column.name} could be {names}; choose one, as in {example}"


def cell_at(row: Sequence[str], place: Place) -> str:
    return row[place.index] if place.index < len(row) else ""


def _with_dates(header: Header, row: list[str]) -> Header:
    """Prefer times of day to bare dates as the time column: the dates only complete them."""
    if "time" not in header.places:
        return header
    options = [header.places["time"], *header.rivals.get("time", [])]
    options = [one for one in options if not stamps.is_date(cell_at(row, one))] or options
    return replace(
        header,
        places=header.places | {"time": options[0]},
        rivals=header.rivals | {"time": options[1:]},
    )


def _with_units_checked(header: Header, row: list[str], columns: Sequence[Column]) -> Header:
    times = {}
    for column in columns:
        place = header.places.get(column.name)
        if place is None or stamps.parts(cell_at(row, place)):
            continue  # What follows the name of a date is its zone or its format.
        place.size(column)
        if "s" in column.sizes and column.role != "reading":
            times[place.heading] = place.unit.lower()
    if "" in times.values() and any(SECONDS_PER.get(unit, 1) != 1 for unit in times.values()):
        raise ValueError(f"only one of {' and '.join(times)} has a unit; give both one")
    for column in columns:
        if column.name not in header.places and not column.common_word:
            _check_none_is_overlooked(header, row, column)
    return header


def _check_none_is_overlooked(header: Header, row: list[str], column: Column) -> None:
    """Refuse an unused heading that may be this optional column, misspelt or in an odd unit."""
    name = column.name
    for place in header.unused():
        cell = cell_at(row, place)
        said = words(place.heading)
        holds_values = not cell or is_number(cell) or stamps.parts(cell)
        mentions = _mentions(said, cell, column)
        if mentions and holds_values and column.instead_of not in header.places:
            raise ValueError(
                f"{place.heading!r} could be {name}, perhaps in an unknown unit; "
                f'set columns.{name} = "{place.heading}" to read it, or false to leave it out'
                + column.caution
            )
        stems = {" ".join(said), " ".join(said[:-1])}
        if not mentions and difflib.get_close_matches(name, stems, cutoff=0.8):
            raise ValueError(f"unknown column {place.heading!r}; did you mean {name!r}?")


def resembles(said: list[str], column: Column) -> bool:
    """Whether the words of a heading hold one of the column's names."""
    if set(column.unless) & set(said):
        return False
    if len(column.name) > _SHORT_NAME and column.name in "".join(said):
        return True
    return bool(set(column.names) & set(said))


def _mentions(said: list[str], cell: str, column: Column) -> bool:
    if column.name != "time":
        return resembles(said, column)
    # The other names of a time, such as "start", are too common in other headings.
    named = {"time", "timestamp", "elapsed", "uptime"} & set(said) or "".join(said) in SECONDS_PER
    return bool(named) or stamps.parts(cell) is not None
