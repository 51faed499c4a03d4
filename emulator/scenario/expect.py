"""The `[expect]` table: figures that a run must meet."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from emulator.errors import BadKeyError, suggest
from emulator.link import units
from emulator.link.counts import COUNTERS

FIGURES = (*COUNTERS, "padding_bytes", "optimum", "relative_throughput", "digest")
UNREPLAYABLE = ("padding_bytes", "dropped_packets")
"""A replay cannot be held to these: the record has padded lengths, and only the packets let in."""


@dataclass(frozen=True)
class Expectation:
    """The limits within which one figure of a run's summary must lie."""

    figure: str
    limits: Mapping[str, Any]
    """Its keys are min and max, or equals for the digest."""

    def failure(self, summary: Mapping[str, Any]) -> str | None:
        """A message if the run misses the limits. Both ends of a bracket must lie within them."""
        found = summary[self.figure]
        if found is None and not summary["delivered_bytes"]:
            return f"expected a {self.figure}, but nothing was carried"
        if "equals" in self.limits:
            wanted = self.limits["equals"]
            if found != wanted:
                return f"expected {self.figure} {wanted}, but it is {found}"
            return None
        if found is None:  # a ratio to an optimum of 0
            low = high = math.inf
        elif isinstance(found, dict):
            low, high = found["lower"], found["upper"]
        else:
            low = high = found
        for key, limit in self.limits.items():
            if key == "min" and low < _number(limit):
                return f"expected {self.figure} at least {limit}, but it is {_show(low, high)}"
            if key == "max" and high > _number(limit):
                return f"expected {self.figure} at most {limit}, but it is {_show(low, high)}"
        return None


def not_judged_again(failures: Iterable[str], expectations: Iterable[Expectation]) -> list[str]:
    """Those of a run's failures whose limits its saved scenario, with `expectations`, has lost."""
    lost = set(UNREPLAYABLE) - {expected.figure for expected in expectations}
    beginnings = tuple(f"expected {figure} " for figure in lost)
    return [text for text in failures if text.startswith(beginnings)]


def _show(low: float, high: float) -> str:
    shown = f"{low:,.6g}" if isinstance(low, float) else f"{low:,}"
    return shown if high == low else f"{shown} to {high:,.10g}"


def _number(value: object) -> float:
    number, unit = units.split(value, '100000, 0.5 or "4/9"')
    if unit:
        raise ValueError(f"{value!r} has a unit; give a plain number")
    return float(number)


def read_expectations(table: Mapping[str, Any]) -> list[Expectation]:
    """Read an `[expect]` table. Raises `BadKeyError`."""
    expectations = []
    for figure, value in table.items():
        if figure not in FIGURES:
            raise BadKeyError(figure, f"unknown figure; {suggest(figure, FIGURES)}")
        if figure == "digest":
            if not isinstance(value, str):
                raise BadKeyError(figure, "expected the digest of an earlier run, in quotes")
            expectations.append(Expectation(figure, {"equals": value}))
            continue
        bounds = value if isinstance(value, dict) else {"min": value, "max": value}
        if not bounds:
            raise BadKeyError(figure, "give min, max or both, as in { min = 100 }")
        for key, limit in bounds.items():
            if key not in ("min", "max"):
                raise BadKeyError(f"{figure}.{key}", f"unknown key; {suggest(key, ['min', 'max'])}")
            try:
                _number(limit)
            except (ValueError, OverflowError) as error:
                raise BadKeyError(figure, str(error)) from None
        if len(bounds) == 2 and _number(bounds["min"]) > _number(bounds["max"]):
            raise BadKeyError(figure, "min is above max")
        expectations.append(Expectation(figure, bounds))
    return expectations
