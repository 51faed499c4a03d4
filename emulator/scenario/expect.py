"""The `[expect]` table: figures that a run must meet."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from emulator.errors import BadKeyError, suggest
from emulator.link import units
from emulator.link.counts import COUNTERS

FIGURES = (*COUNTERS, "padding_bytes", "optimum", "relative_throughput", "digest")


@dataclass(frozen=True)
class Expectation:
    figure: str
    limits: Mapping[str, Any]
    """Its keys are min and max, or equals for the digest."""

    def failure(self, summary: Mapping[str, Any]) -> str | None:
        """A message if the run misses the limits. Both ends of a bracket must lie within them."""
        found = summary[self.figure]
        if found is None and not summary["delivered_bytes"]:
            return f"expected a {self.figure}, but nothing was carried"
        found = math.inf if found is None else found  # a ratio to an optimum of 0
        low, high = (found["lower"], found["upper"]) if isinstance(found, dict) else (found, found)
        for key, limit in self.limits.items():
            if key == "equals":
                if found != limit:
                    return f"expected {self.figure} {limit}, but it is {found}"
            elif low < _number(limit) if key == "min" else high > _number(limit):
                shown = f"{low:,.6g}" if isinstance(low, float) else f"{low:,}"
                shown += f" to {high:,.10g}" if high != low else ""
                wanted = "at least" if key == "min" else "at most"
                return f"expected {self.figure} {wanted} {limit}, but it is {shown}"
        return None


def _number(value: object) -> float:
    number, unit = units.split(value, '100000, 0.5 or "4/9"')
    if unit:
        raise ValueError(f"{value!r} has a unit; give a plain number")
    return float(number)


def read_expectations(table: Mapping[str, Any]) -> list[Expectation]:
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
