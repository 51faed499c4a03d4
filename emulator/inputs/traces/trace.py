"""A link's conditions over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Spell = tuple[int, int]
"""A start and an end, in nanoseconds."""

_MOST_LONE_REQUESTS = 2.5
"""Up to two of ping's requests in a row may be lost by chance. The half is for uneven intervals."""
_SHORTEST_OUTAGE_NS = 100_000_000
"""A working radio link often carries nothing for some milliseconds."""


class Spread(NamedTuple):
    """The mean over time of a rate, a delay or a loss, and its range."""

    mean: float
    min: float
    max: float


@dataclass(frozen=True)
class Trace:
    """Steps, in each of which the conditions are constant."""

    times_ns: NDArray[np.int64]
    """When each step begins. The times strictly increase, and the first is 0."""
    period_ns: int
    """When the last step ends, after which the trace repeats."""
    rate_bps: NDArray[np.int64] | None
    """The whole bits per second of each step, which may be 0. None if the file has no rates."""
    delay_ns: NDArray[np.int64] | None
    """The one-way delay of each step."""
    loss: NDArray[np.float64] | None
    """The share of packets that each step loses, from 0 to 1."""
    notes: Sequence[str]
    """Warnings for the user."""
    format: str
    """What the file is, in words."""
    is_plain: bool
    """Whether the file is a table or a Mahimahi trace, which every release reads alike."""
    loses_round_trips: bool
    """Whether its loss was measured over round trips, and so is that of two directions."""
    request_ns: int
    """For ping, the usual time between two requests, each of which is lost or not. Else 0."""

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """The values of each setting that the file has."""
        found = {"rate": self.rate_bps, "delay": self.delay_ns, "loss": self.loss}
        return {name: values for name, values in found.items() if values is not None}

    @cached_property
    def spreads(self) -> dict[str, Spread]:
        """The figures of each of `columns`, in the same units."""
        lasting = np.diff(self.times_ns, append=self.period_ns).astype(float)
        spreads = {}
        for name, values in self.columns.items():
            weights = lasting
            if name == "delay" and self.loss is not None and (self.loss < 1).any():
                weights = lasting * (self.loss < 1)  # No delay is measured while all is lost.
            mean = float(np.average(values, weights=weights))
            spreads[name] = Spread(mean, values.min().item(), values.max().item())
        return spreads

    def has_same_loss(self, other: "Trace") -> bool:
        """Whether the two have the same steps, with the same loss in each."""
        if self.loss is None or other.loss is None or self.period_ns != other.period_ns:
            return False
        same_times = np.array_equal(self.times_ns, other.times_ns)
        return same_times and np.array_equal(self.loss, other.loss)

    def total_losses(self) -> list[Spell]:
        """The spells in which every packet is lost."""
        return [] if self.loss is None else self._spells(self.loss == 1)

    def is_lone_loss(self, spell: Spell) -> bool:
        """Whether a spell of total loss is just one or two of ping's requests."""
        start, end = spell
        return end - start <= _MOST_LONE_REQUESTS * self.request_ns

    def outages(self, settings: Sequence[str]) -> list[Spell]:
        """The long spells in which nothing gets through a link that takes these settings."""
        dead = np.zeros(len(self.times_ns), dtype=bool)
        if "rate" in settings:
            dead |= self.rate_bps == 0
        if "loss" in settings:
            dead |= self.loss == 1
        return [
            (start, end)
            for start, end in self._spells(dead)
            if end - start >= _SHORTEST_OUTAGE_NS and not self.is_lone_loss((start, end))
        ]

    def _spells(self, marked: NDArray[np.bool_]) -> list[Spell]:
        """The runs of marked steps."""
        edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
        times = np.append(self.times_ns, self.period_ns)[edges].tolist()
        return list(zip(times[::2], times[1::2], strict=True))
