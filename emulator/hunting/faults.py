"""A fault is one entry in a link's list of packets to lose, duplicate, reorder or corrupt."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from emulator.errors import InputError, suggest
from emulator.link.timeline import Way

KINDS = ("loss", "duplicate", "reorder", "corrupt")
"""Each is the name of a link setting."""
LOSING = ("loss", "corrupt")
"""A checksum turns a corruption into a loss. Enough losses defeat any program that gives up."""

# A hunt's defaults.
USUAL_KINDS = "loss,duplicate,reorder"
MOST_LOSSES = 4
BUDGET_S = 120


class Slot(NamedTuple):
    """A packet's place in the lists of its direction, counted from 1."""

    direction: Way
    number: int


class Fault(NamedTuple):
    """What is done to one packet."""

    slot: Slot
    kind: str
    """One of `KINDS`."""


Faults = frozenset[Fault]
NO_FAULTS: Faults = frozenset()


@dataclass(frozen=True)
class Trial:
    """One run of the program."""

    faults: Faults
    slots: Sequence[Slot]
    """The packets of both directions, in the order in which they were sent."""
    seconds: float
    failure: str | None = None
    """Such as "the command ended with status 9". None if the run passed."""
    limit_s: float | None = None
    """The time limit, if the failure is that the run outlasted it."""
    error: BaseException | None = None
    """What a function raised."""
    folder: Path | None = None
    """The run directory, which is kept only after a failure."""


def read_kinds(given: str | Iterable[str]) -> list[str]:
    """The kinds that the option `faults` names, in the order of `KINDS`."""
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else list(given)
    for name in names or [""]:  # an empty list is refused as an empty string is
        if name not in KINDS:
            raise InputError(f"faults: unknown kind {name!r}; {suggest(str(name), KINDS)}")
    return [kind for kind in KINDS if kind in names]
