"""A run reduced to what can be drawn, in a size that does not grow with the run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.arrays import Floats
from emulator.results.result import Result, history_of, summary_of

_MANY_ROUNDS, _ROUNDS_SHOWN = 20, 4
_MOST_CLASSES = 6
_POINTS = 800
# Light to dark, so that the order is visible to colour-blind readers and in greyscale.
_RAMP = ("#bddf26", "#5ec962", "#22a884", "#2a788e", "#414487", "#440154")
_RAMP_INDICES = {1: (3,), 2: (1, 4), 3: (0, 2, 4), 4: (0, 2, 3, 5), 5: (0, 1, 3, 4, 5)}

JAM_COLOUR = "#d55e00"
STUMP_COLOUR = "#b4b4b4"


@dataclass(frozen=True)
class Spans:
    """Disjoint intervals in order, in seconds."""

    start: Floats
    end: Floats

    @classmethod
    def of(cls, table: NDArray[np.void]) -> "Spans":
        return cls(table["start"], table["end"])

    def covered(self, times: Floats) -> Floats:
        """How much of the time before each of `times` the intervals cover."""
        if not len(self.start):
            return np.zeros(len(times))
        total = np.concatenate([[0], np.cumsum(self.end - self.start)])
        begun = np.searchsorted(self.start, times, "right")
        still_to_run = np.where(begun > 0, np.maximum(self.end[begun - 1] - times, 0), 0)
        return np.asarray(total[begun] - still_to_run)


def _a_few_rounds(result: Result, duration: float) -> tuple[float, float] | None:
    """If the jams come in many rounds, as in a witness, the span of a few in the middle."""
    jams = result.scenario.tables.get("jams", {})
    if jams.get("kind") != "rounds":
        return None
    timebase, begin = history_of(result).timebase, 0.0
    for stage in jams["stages"]:
        rounds = stage.get("rounds", 1)
        period = timebase.parse(stage.get("period", 0)) / timebase.per_second
        middle = begin + rounds // 2 * period
        if rounds > _MANY_ROUNDS and middle + _ROUNDS_SHOWN * period <= duration:
            return middle, middle + _ROUNDS_SHOWN * period
        begin += rounds * period
    return None


class Series:
    """The data behind a run's figures. `window` is the timeline's stretch, in seconds."""

    def __init__(self, result: Result, window: tuple[float, float] | None = None) -> None:
        self.summary = summary_of(result)
        self.duration = max(self.summary.duration_s, 1e-9)
        self.window = window or (0.0, self.duration)
        self.opening = window or _a_few_rounds(result, self.duration) or self.window
        """The part of the window that is in view at first, and in a still figure."""
        self.arrivals, self.jams = result.arrivals, result.jams
        self.attempts, self.optimum = result.attempts, result.optimum_schedule
        self.deliveries = self.attempts[self.attempts["delivered"]]
        self.losses = result.losses
        self.waits = result.waiting_times
        lengths = np.unique(self.arrivals["length"])
        groups = np.array_split(lengths, min(len(lengths), _MOST_CLASSES)) if len(lengths) else []
        self.tops = np.array([group[-1] for group in groups], np.int64)
        """Lengths are shown in classes; this is the longest of each."""
        self.labels = [f"{g[0]} B" if len(g) == 1 else f"{g[0]}–{g[-1]} B" for g in groups]
        self.colours = [_RAMP[i] for i in _RAMP_INDICES.get(len(groups), range(len(groups)))]

    def classes(self, table: NDArray[np.void]) -> NDArray[np.int64]:
        return np.searchsorted(self.tops, table["length"])

    def lanes(self, begin: float, end: float) -> dict[str, NDArray[np.void]]:
        """The attempts and jams in each lane of the timeline that touch this stretch."""
        lanes = {"policy": self.attempts, "optimum": self.optimum, "jams": self.jams}
        return {k: t[(t["end"] >= begin) & (t["start"] <= end)] for k, t in lanes.items()}

    def cumulative(self, table: NDArray[np.void]) -> tuple[Floats, Floats]:
        """Bytes delivered over time, as steps."""
        times = np.concatenate([[0], table["end"], [self.duration]])
        total = np.cumsum(np.concatenate([[0], table["length"], [0]]))
        kept = np.unique(np.linspace(0, len(times) - 1, _POINTS).astype(int))
        return times[kept], total[kept].astype(float)

    def counted(self, times: Floats) -> tuple[Floats, Floats]:
        """How many of these events there have been, as steps."""
        edges = np.concatenate([[0], times, [self.duration]])
        kept = np.unique(np.linspace(0, len(edges) - 1, _POINTS).astype(int))
        return edges[kept], np.minimum(kept, len(times)).astype(float)

    def queue(self, index: int, *, peaks: bool) -> tuple[Floats, Floats]:
        """Waiting packets of a class, as steps: every change, or the peak of each stretch."""
        arrived = self.arrivals["time"][self.classes(self.arrivals) == index]
        delivered = self.deliveries["end"][self.classes(self.deliveries) == index]
        lost = self.losses["time"][self.classes(self.losses) == index]
        left = np.sort(np.append(delivered, lost))
        times = np.unique(np.concatenate([[0], arrived, left, [self.duration]]))
        sizes = np.searchsorted(arrived, times, "right") - np.searchsorted(left, times, "right")
        if not peaks:
            return times, sizes.astype(float)
        edges = np.linspace(0, times[-1], _POINTS // 3)
        highest = sizes[np.searchsorted(times, edges, "right") - 1]  # as each stretch begins
        np.maximum.at(highest, np.searchsorted(edges, times, "right") - 1, sizes)
        return edges, highest.astype(float)

    def waiting(self, index: int) -> tuple[Floats, Floats]:
        """Waiting times of a class, and the share of its deliveries that took no longer."""
        waits = np.sort(self.waits[self.classes(self.deliveries) == index])
        kept = np.unique(np.linspace(0, len(waits) - 1, min(len(waits), _POINTS // 2)).astype(int))
        return waits[kept], (kept + 1) / max(len(waits), 1)

    @cached_property
    def link_time(self) -> dict[str, dict[str, float]]:
        """For the policy and the optimum, the share of the run that went to each use."""

        def share(table: NDArray[Any]) -> float:
            return float(Spans.of(table).covered(np.array([self.duration]))[0]) / self.duration

        uses = {}
        for name, table in (("policy", self.attempts), ("optimum", self.optimum)):
            delivered, wasted = share(table[table["delivered"]]), share(table[~table["delivered"]])
            # With no carrier sense, attempts overlap jams. Count that time once, as wasted.
            jams = Spans.of(self.jams)
            overlap = (jams.covered(table["end"]) - jams.covered(table["start"])).sum()
            jammed = max(share(self.jams) - float(overlap) / self.duration, 0)
            idle = max(1 - delivered - wasted - jammed, 0)
            uses[name] = {"delivered": delivered, "wasted": wasted, "idle": idle, "jammed": jammed}
        return uses
