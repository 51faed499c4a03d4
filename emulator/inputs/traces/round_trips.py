"""Shares a loss that was measured over round trips between the requests and the replies.

A log does not say which way a packet was lost, so each direction gets an equal part:

- Where a share p of the round trips was lost, each direction loses 1 - sqrt(1 - p).
- Where ping lost one or two requests, the first half of that time loses the requests, and the
  second half their replies.
- In an outage, both directions lose everything.

The times are those at which the requests are sent. Whoever plays the replies' part must add the
delay, or it would hit the replies to other requests.
"""

from dataclasses import replace

import numpy as np

from emulator.inputs.traces.trace import Trace


def part_of_loss(trace: Trace, *, of_replies: bool, loop: bool) -> Trace:
    """The trace with the loss of one direction. Without `loop`, its last step lasts for ever."""
    assert trace.loss is not None
    lone = [spell for spell in trace.total_losses() if trace.is_lone_loss(spell)]
    if lone and not loop and lone[-1][1] == trace.period_ns:
        lone.pop()
    starts, ends = np.array(lone, dtype=np.int64).reshape(-1, 2).T
    middles = (starts + ends) // 2
    times = np.union1d(trace.times_ns, middles)
    rows = np.searchsorted(trace.times_ns, times, side="right") - 1
    spared_from, spared_until = (starts, middles) if of_replies else (middles, ends)
    begun = np.searchsorted(spared_from, times, side="right")
    ended = np.searchsorted(spared_until, times, side="right")
    return replace(
        trace,
        times_ns=times,
        rate_bps=None if trace.rate_bps is None else trace.rate_bps[rows],
        delay_ns=None if trace.delay_ns is None else trace.delay_ns[rows],
        loss=np.where(begun > ended, 0, 1 - np.sqrt(1 - trace.loss[rows])),
    )
