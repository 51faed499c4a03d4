"""The offline problem with dependencies: the packets' windows, and which follows which."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace

import numpy as np

from emulator.link.history import NO_PARENT, PACKET, History, Rows
from emulator.link.timebase import NEVER
from emulator.optimum.windows import Windows


@dataclass(frozen=True)
class Forest:
    """The packets of a run with dependencies, as trees in which each child follows its parent.

    The lists have an entry for each packet of `windows`, and a packet is an index into it.
    """

    windows: Windows
    """No window opens before the packet's ancestors could all have crossed."""
    is_root: list[bool]
    children: dict[int, list[int]]
    weight: list[int]
    """The bytes of the packet and of all its descendants."""
    critical: list[int]
    """About the latest start at which the packet and its chain of heaviest children are in time.

    This and `at_stake` only guide the search for schedules. No bound rests on them.
    """
    at_stake: list[int]
    """The weight of the first packet in that chain to be late, if the start is any later."""

    def without_order(self, history: History) -> History:
        """A history in which each packet arrives as its window opens, and waits for no other."""
        windows = self.windows
        order = windows.by_earliest()
        return replace(
            history,
            arrivals=np.stack([windows.earliest, windows.length], axis=1)[order],
            attempts=history.attempts[:0],
            due=None if history.due is None else history.due[windows.number[order]],
            after=None,
        )

    def renumbered(self, schedule: Rows) -> Rows:
        """A schedule of `without_order`, with the numbers that its packets really have."""
        numbers = self.windows.number[self.windows.by_earliest()]
        schedule = schedule.copy()
        schedule[:, PACKET] = numbers[schedule[:, PACKET].astype(np.int64)]
        return schedule


def forest_of(windows: Windows, after: Rows) -> Forest:
    """Narrow the windows, and leave out the packets that their ancestors make hopeless."""
    earliest = _earliest_starts(windows, after)
    kept = np.array([start != NEVER for start in earliest], bool)
    windows = replace(
        windows,
        number=windows.number[kept],
        length=windows.length[kept],
        earliest=np.array([start for start in earliest if start != NEVER], windows.earliest.dtype),
        latest=windows.latest[kept],
    )
    index = np.zeros(len(after), np.int64)
    index[windows.number] = np.arange(len(windows.number))
    parent = after[windows.number]
    is_root = (parent == NO_PARENT).tolist()
    parents = index[np.maximum(parent, 0)].tolist()
    weight = windows.length.tolist()
    children: dict[int, list[int]] = {}
    gaps = _Gaps(windows)
    takes = windows.takes().tolist()
    critical = windows.latest.tolist()
    at_stake = [0] * len(weight)
    for packet in np.argsort(-windows.number).tolist():  # children before their parents
        at_stake[packet] = weight[packet]
        if packet in children:
            heaviest = max(children[packet], key=weight.__getitem__)
            start = gaps.start_before(critical[heaviest], takes[packet])
            if start < critical[packet]:
                critical[packet] = start
                at_stake[packet] = at_stake[heaviest]
        if not is_root[packet]:
            weight[parents[packet]] += weight[packet]
            children.setdefault(parents[packet], []).append(packet)
    return Forest(windows, is_root, children, weight, critical, at_stake)


def _earliest_starts(windows: Windows, after: Rows) -> list[int]:
    """When each packet could start if the link sent only its ancestors, or NEVER."""
    earliest: list[int] = windows.earliest.tolist()
    gaps = _Gaps(windows)
    latest = windows.latest.tolist()
    takes = windows.takes().tolist()
    numbers = windows.number.tolist()
    parents = after.tolist()
    crossed_by = [NEVER] * len(after)
    for packet in np.argsort(windows.number).tolist():
        start = earliest[packet]
        parent = parents[numbers[packet]]
        if parent == NO_PARENT:
            ready = start
        elif parent >= 0:
            ready = crossed_by[parent]
        else:  # the parent was dropped
            ready = NEVER
        if ready > start:
            start = gaps.first_start(ready, takes[packet])
        earliest[packet] = start if start <= latest[packet] else NEVER
        crossed_by[numbers[packet]] = earliest[packet] + takes[packet]
    return earliest


class _Gaps:
    """Finds where an attempt of a given duration fits between the jams."""

    def __init__(self, windows: Windows) -> None:
        self._starts: list[int] = windows.gap_start.tolist()
        self._ends: list[int] = windows.gap_end.tolist()
        widths = (windows.gap_end - windows.gap_start).tolist()
        self._next_wider = [len(widths)] * len(widths)
        for gap in reversed(range(len(widths))):
            wider = gap + 1
            while wider < len(widths) and widths[wider] <= widths[gap]:
                wider = self._next_wider[wider]
            self._next_wider[gap] = wider

    def first_start(self, ready: int, takes: int) -> int:
        """The first time from `ready` on at which an attempt that takes so long gets through."""
        gap = bisect_left(self._ends, ready + takes)
        while gap < len(self._ends):
            if self._ends[gap] - self._starts[gap] >= takes:
                return max(ready, self._starts[gap])
            gap = self._next_wider[gap]
        return NEVER

    def start_before(self, end: int, takes: int) -> int:
        """About the last time at which such an attempt can start, if it must be over by `end`."""
        gap = max(bisect_right(self._starts, end - takes) - 1, 0)
        return min(end, self._ends[gap]) - takes


def in_order(schedule: Rows, after: Rows) -> Rows:
    """The schedule without the attempts whose packets do not follow their parents in it."""
    sent = {NO_PARENT}
    kept = []
    numbers = schedule[:, PACKET].astype(np.int64)
    parents = after[numbers].tolist()
    for row, (packet, parent) in enumerate(zip(numbers.tolist(), parents, strict=True)):
        if parent in sent:
            sent.add(packet)
            kept.append(row)
    return schedule[kept]
