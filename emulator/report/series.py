"""A run reduced to what can be drawn, in a size that does not grow with the run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from emulator.arrays import Floats
from emulator.link.history import CAUSE, FATE, LOSS_PACKET, PACKET
from emulator.link.journal import Cause, Fate
from emulator.results.result import Result, conditions_of, history_of
from emulator.results.traffic import Traffic, directions_of
from emulator.scenario.conditions import read_stages

_MANY_ROUNDS = 20
_ROUNDS_SHOWN = 4
_MOST_CLASSES = 6
_POINTS = 800
"""The most points in a curve."""
# Light to dark, so that the order is visible to colour-blind readers and in greyscale.
_RAMP = ("#bddf26", "#5ec962", "#22a884", "#2a788e", "#414487", "#440154")
_RAMP_INDICES = {1: (3,), 2: (1, 4), 3: (0, 2, 4), 4: (0, 2, 3, 5), 5: (0, 1, 3, 4, 5)}
"""The colours to use, by the number of classes, if there are fewer classes than colours."""

JAM_COLOUR = "#d55e00"
STUMP_COLOUR = "#b4b4b4"
LOST_ON_PATH = len(Fate)
OUTCOMES = [*(fate.name.lower() for fate in Fate), "lost on the path"]
"""What became of an attempt, by the number in its column `outcome`."""
_BAR = [("start", "f8"), ("end", "f8"), ("length", "i8"), ("delivered", "?")]


@dataclass(frozen=True)
class Spans:
    """Disjoint intervals in order, on any one scale."""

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
    timebase = conditions_of(result).timebase
    begin = 0.0
    for rounds, ticks in read_stages(result.scenario, timebase):
        period = ticks / timebase.per_second
        middle = begin + rounds // 2 * period
        if rounds > _MANY_ROUNDS and middle + _ROUNDS_SHOWN * period <= duration:
            return middle, middle + _ROUNDS_SHOWN * period
        begin += rounds * period
    return None


class LengthClasses:
    """The few classes into which a figure groups the lengths, each with a label and a colour."""

    def __init__(self, *tables: NDArray[np.void]) -> None:
        lengths = np.unique(np.concatenate([table["length"] for table in tables]))
        groups = np.array_split(lengths, min(len(lengths), _MOST_CLASSES)) if len(lengths) else []
        self.tops = np.array([group[-1] for group in groups], np.int64)
        """The longest length of each class."""
        self.labels = [f"{g[0]} B" if len(g) == 1 else f"{g[0]}–{g[-1]} B" for g in groups]
        self.colours = [_RAMP[i] for i in _RAMP_INDICES.get(len(groups), range(len(groups)))]
        self.looks = list(zip(self.labels, self.colours, strict=True))

    def of(self, table: NDArray[np.void]) -> NDArray[np.int64]:
        return np.searchsorted(self.tops, table["length"])


def _with_outcomes(attempts: NDArray[np.void], outcomes: ArrayLike) -> NDArray[np.void]:
    table = np.empty(len(attempts), [*_BAR, ("outcome", "i1")])
    for name, _ in _BAR:
        table[name] = attempts[name]
    table["outcome"] = outcomes
    return table


def touching(table: NDArray[np.void], begin: float, end: float) -> NDArray[np.void]:
    """The attempts or jams that touch this stretch."""
    return table[(table["end"] >= begin) & (table["start"] <= end)]


class Series:
    """The data behind a run's figures. `window` is the timeline's stretch, in seconds."""

    def __init__(self, result: Result, window: tuple[float, float] | None = None) -> None:
        self.result = result
        self.traffic = Traffic(result)
        self.summary = self.traffic.summary
        self.duration = self.traffic.duration_s
        self.window = window or (0.0, self.duration)
        self.opening = window or _a_few_rounds(result, self.duration) or self.window
        """The part of the window that is in view at first, and in a still figure."""
        history = history_of(result)
        on_path = history.losses[:, CAUSE] == Cause.PATH
        outcomes = history.attempts[:, FATE].astype(np.int64)
        packets = history.attempts[:, PACKET].astype(np.int64)
        vanished = np.isin(packets, history.losses[on_path, LOSS_PACKET].astype(np.int64))
        outcomes[vanished & (outcomes == Fate.DELIVERED)] = LOST_ON_PATH
        self.arrivals = result.arrivals
        self.jams = result.jams
        self.attempts = _with_outcomes(result.attempts, outcomes)
        self.optimum = _with_outcomes(result.optimum_schedule, Fate.DELIVERED)
        self.deliveries = self.attempts[self.attempts["delivered"]]
        """The attempts that crossed the link in time, whatever the path then did."""
        self.queue_losses = result.losses[~on_path]
        self.waits = result.waiting_times
        self.classes = LengthClasses(self.arrivals)

    @cached_property
    def directions(self) -> dict[str, "Series"]:
        """This one and that of its return link, by their names for people."""
        return {
            name: self if one is self.result else Series(one, self.window)
            for name, one in directions_of(self.result).items()
        }

    @property
    def failed_attempts(self) -> str:
        """The label of the attempts that did not get through, in any direction."""
        late = any((one.attempts["outcome"] == Fate.LATE).any() for one in self.directions.values())
        return "jammed or late attempt" if late else "jammed attempt"

    def changes(self, begin: float, end: float) -> list[tuple[float, str]]:
        """The time and a label of each change in this stretch, in either direction."""
        conditions = conditions_of(self.result)
        per_second = conditions.timebase.per_second
        in_seconds = ((at / per_second, label) for at, label in conditions.change_labels)
        return sorted((time, label) for time, label in in_seconds if begin <= time <= end)

    def fit_to_changes(self, edges: Floats) -> Floats:
        """Move the nearest inner edge to each change, so that no mean blurs the step it makes."""
        times = np.array([time for time, _ in self.changes(edges[0], edges[-1])])
        times = times[(edges[0] < times) & (times < edges[-1])]
        inner = edges[1:-1]
        midpoints = (inner[:-1] + inner[1:]) / 2
        nearest = 1 + np.searchsorted(midpoints, times)
        fitted = edges.copy()
        fitted[nearest] = times
        return fitted

    def lanes(self, name: str = "") -> dict[str, NDArray[np.void]]:
        """The attempts in this direction's lanes of the timeline, by label. `name` is its own."""
        if not self.traffic.policy_matters:
            return {name or self.summary.policy: self.attempts}
        policy = f"{name}: {self.summary.policy}" if name else self.summary.policy
        # A policy may have any name, so a space keeps the two labels apart.
        return {policy: self.attempts, "optimum ": self.optimum}

    def rates(self, edges: Floats) -> tuple[Floats, Floats]:
        """The capacity and the throughput between each two edges, in bit/s.

        A packet's bytes count as they cross, so the throughput never exceeds the capacity.
        """
        arrived = self.attempts[self.attempts["outcome"] == Fate.DELIVERED]
        ended = np.searchsorted(arrived["end"], edges, "right")
        whole = np.concatenate([[0], np.cumsum(arrived["length"])])[ended]
        under_way_since = np.minimum(np.append(arrived["start"], np.inf)[ended], edges)
        # One call for both sets of times, since each call walks through the trace.
        capacities = self.traffic.capacity_by(np.append(edges, under_way_since))
        capacity, capacity_before = capacities.reshape(2, -1)
        carried = whole + capacity - capacity_before
        seconds = np.diff(edges)
        return 8 * np.diff(capacity) / seconds, 8 * np.diff(carried) / seconds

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

    def backlog(self, index: int | None = None, *, in_bytes: bool = False) -> tuple[Floats, Floats]:
        """What waits, of one class or of all, as steps."""
        events = (
            (self.arrivals, "time", 1),
            (self.deliveries, "end", -1),
            (self.queue_losses, "time", -1),
        )
        times = [np.array([0, self.duration])]
        steps = [np.zeros(2)]
        for table, column, sign in events:
            rows = table if index is None else table[self.classes.of(table) == index]
            times.append(rows[column])
            steps.append(sign * (rows["length"] if in_bytes else np.ones(len(rows))))
        distinct, places = np.unique(np.concatenate(times), return_inverse=True)
        return distinct, np.cumsum(np.bincount(places, np.concatenate(steps)), dtype=float)

    def queue(self, index: int, *, peaks: bool) -> tuple[Floats, Floats]:
        """Waiting packets of a class, as steps: every change, or the peak of each stretch."""
        times, sizes = self.backlog(index)
        if not peaks:
            return times, sizes
        edges = np.linspace(0, times[-1], _POINTS // 3)
        return edges, peaks_of(times, sizes, edges)

    def waiting(self, index: int) -> tuple[Floats, Floats]:
        """Waiting times of a class, and the share of its deliveries that took no longer."""
        waits = np.sort(self.waits[self.classes.of(self.deliveries) == index])
        kept = np.unique(np.linspace(0, len(waits) - 1, min(len(waits), _POINTS // 2)).astype(int))
        return waits[kept], (kept + 1) / max(len(waits), 1)

    @cached_property
    def link_time(self) -> dict[str, dict[str, float]]:
        """For the policy and the optimum, the share of the link's capacity that went to each use.

        At a constant rate that is the share of the time.
        """
        policy, optimum, jams = self._in_capacity(self.attempts, self.optimum, self.jams)
        uses = {}
        for name, table, spans in (
            ("policy", self.attempts, policy),
            ("optimum", self.optimum, optimum),
        ):
            sizes = spans.end - spans.start
            delivered = sizes[table["delivered"]].sum()
            wasted = sizes[~table["delivered"]].sum()
            # With no carrier sense, attempts overlap jams. Count that time once, as wasted.
            overlap = (jams.covered(spans.end) - jams.covered(spans.start)).sum()
            jammed = max((jams.end - jams.start).sum() - overlap, 0)
            idle = max(1 - delivered - wasted - jammed, 0)
            uses[name] = {"delivered": delivered, "wasted": wasted, "idle": idle, "jammed": jammed}
        return uses

    def _in_capacity(self, *tables: NDArray[np.void]) -> list[Spans]:
        """The spans of each table, with each time as a share of the run's whole capacity."""
        columns = []
        for table in tables:
            columns.append(np.minimum(table["start"], self.duration))
            columns.append(np.minimum(table["end"], self.duration))
        # One call for all the times, since each call walks through the trace.
        capacity = self.traffic.capacity_by(np.concatenate([*columns, [self.duration]]))
        whole = capacity[-1] or 1
        shares = np.split(capacity / whole, np.cumsum([len(column) for column in columns]))
        return [Spans(shares[first], shares[first + 1]) for first in range(0, len(columns), 2)]


def peaks_of(times: Floats, sizes: Floats, edges: Floats) -> Floats:
    """The highest value that some steps have from each edge until the next."""
    highest = sizes[np.searchsorted(times, edges, "right") - 1]  # as each stretch begins
    within = (edges[0] <= times) & (times <= edges[-1])
    np.maximum.at(highest, np.searchsorted(edges, times[within], "right") - 1, sizes[within])
    return highest
