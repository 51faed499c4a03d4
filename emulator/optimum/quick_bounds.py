"""The upper bounds that need no solver: one that ignores deadlines, and one that keeps them."""

import heapq

import numpy as np

from emulator.link.history import Rows
from emulator.optimum.problem import Problem, fillable
from emulator.optimum.windows import Windows

_THRESHOLDS = 12
"""How many lengths, at most, the fluid bound tries as the least length that it considers."""


def fluid_bound(problem: Problem) -> int:
    """An upper bound in units, from treating packets as a divisible fluid.

    For any instant, no schedule delivers more than what arrives before it plus what the gaps hold
    after it. The same argument is applied to only the packets of at least some length, with all
    shorter ones counted as delivered. The least of these bounds is returned.
    """
    sizes = problem.sizes
    kinds = len(problem.lengths)
    bound = total = int(sizes.sum())
    for threshold in np.unique(np.linspace(0, kinds - 1, _THRESHOLDS).astype(int)):
        lengths = problem.lengths[threshold:]
        long = problem.kind >= threshold
        capacity = fillable(problem.capacity, lengths)
        later = capacity.sum() - np.cumsum(capacity)
        fits_after = fillable(problem.room[long], lengths) + later[problem.gap[long]]
        from_here_on = np.cumsum(sizes[long][::-1])[::-1]
        bound = min(bound, total - int((from_here_on - fits_after).max()))
    return bound


def preemptive_bound(windows: Windows) -> int:
    """The optimum in bytes if packets could be preempted, and partly sent packets counted too.

    Earliest deadline first is optimal for that problem.
    """
    order = windows.by_earliest()
    takes = windows.takes()
    arrivals = _clear_time(windows, windows.earliest[order]).tolist()
    ends = _clear_time(windows, windows.latest + takes)
    by_due = np.argsort(ends, kind="stable")
    due = ends[by_due].tolist()
    left = takes[by_due].tolist()
    queue: list[int] = []
    # Packets are numbered in order of deadline, so the least in the heap is the most urgent.
    packets = np.argsort(by_due)[order].tolist()
    sent = 0
    for packet, now, until in zip(packets, arrivals, [*arrivals[1:], due[-1]], strict=True):
        heapq.heappush(queue, packet)
        while queue and now < until:
            first = queue[0]
            done = now + left[first]
            if done > due[first]:
                done = due[first]
            if done > until:  # the next arrival may be more urgent
                left[first] -= until - now
                sent += until - now
                break
            heapq.heappop(queue)
            if done > now:
                sent += done - now
                now = done
    return sent // windows.per_byte


def _clear_time(windows: Windows, times: Rows) -> Rows:
    """Times within gaps, on a clock that stands still between the gaps."""
    widths = windows.gap_end - windows.gap_start
    gap = np.searchsorted(windows.gap_start, times, "right") - 1
    clear: Rows = (np.cumsum(widths) - widths)[gap] + times - windows.gap_start[gap]
    return clear
