"""A beam search through link time, which keeps deadlines and bounds the optimum from both sides.

It is a dynamic program. A state is the time from which the link is free and the set of waiting
packets. From each, the search sends the most urgent packet of some length, or waits for the next
arrival or gap. Some optimal schedule is made of only such steps.

When there are more states than the beam is wide, the lowest ranked are merged into others. Simply
dropping them could lose the optimum, so each state carries a `ceiling`: its bytes sent, raised at
each merge by the most that the merged state could have done better. The highest final ceiling is
thus an upper bound. It equals the best schedule found if only dominated states were merged.
"""

import time
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from emulator.optimum.problem import TooHardError
from emulator.optimum.windows import Starts, Windows

_ASSUMED_UTILISATION = 0.8
"""The share of the link's time that is assumed to turn into bytes, when states are ranked."""
_STATE_BYTES = 400
"""The approximate memory of one state, not counting its bit set of waiting packets."""
_MEMORY_LIMIT_BYTES = 200_000_000

_EVENTS_MARGIN = 1.1
_SPARE_EVENTS = 20
"""The events left are overstated by these, since a pass that is cut short gives no bound."""
_WIDTH_STEP = 0.01
"""The share by which the width changes, for each unit by which the pace differs from 1."""
_SLOWEST_PACE = 30
"""A slower step counts as this, which limits how far one step can narrow the beam."""

_Path = tuple["_Path", int, int] | None
"""The attempts so far, as a linked list of (earlier attempts, start, packet)."""


@dataclass(slots=True)
class BeamState:
    """A partial schedule, with the packets that it leaves waiting."""

    free: int
    """The tick from which the link is free."""
    waiting: int
    """A bit for each packet, in order of expiry, from the first one that has not expired."""
    sent: int
    ceiling: int
    """`sent`, plus an allowance in bytes for the states that were merged into this one."""
    score: float
    """The bytes sent, plus the estimated worth of the waiting packets."""
    path: _Path


class BeamResult(NamedTuple):
    """The best schedule that one pass of the search found, and the upper bound that it proved."""

    starts: Starts
    upper: int | None
    """A bound in bytes, or None if the search gave up and `starts` covers only the run's start."""


class Beam:
    """One pass of the search. `worth` estimates the bytes gained by having each packet queued."""

    def __init__(self, windows: Windows, worth: list[float], width: int, deadline: float) -> None:
        self._windows = windows
        self._worth = worth
        self._deadline = deadline
        self._max_width = width
        self._width = float(width)
        self._length: list[int] = windows.length.tolist()
        self._latest: list[int] = windows.latest.tolist()
        self._longest = int(windows.length.max())
        self._per_byte = windows.per_byte
        self._expired = 0
        """How many packets have expired. Bit 0 stands for the next one."""
        self._of_length: dict[int, int] = {}
        """The bits of the packets that have arrived, by length."""

    def run(self) -> BeamResult:
        windows = self._windows
        order = windows.by_earliest()
        events = np.union1d(windows.earliest, windows.gap_start)
        gap_of_event = np.searchsorted(windows.gap_start, events, "right") - 1
        ends = windows.gap_end[gap_of_event].tolist()
        arrived = [0, *np.searchsorted(windows.earliest[order], events, "right").tolist()]
        times = [*events.tolist(), ends[-1]]
        packets = order.tolist()
        states = [BeamState(free=times[0], waiting=0, sent=0, ceiling=0, score=0.0, path=None)]
        clock = time.monotonic()
        try:
            for event, gap_end in enumerate(ends):
                self._admit(states, times[event], packets[arrived[event] : arrived[event + 1]])
                states = self._advance(states, times[event + 1], gap_end)
                clock = self._adapt_width(clock, len(ends) - event)
        except TooHardError:
            return BeamResult(_best_starts(states), None)
        return BeamResult(_best_starts(states), max(state.ceiling for state in states))

    def _check_time(self) -> None:
        if time.monotonic() >= self._deadline:
            raise TooHardError

    def _adapt_width(self, before: float, events_left: int) -> float:
        """Narrow the beam after a step too slow to finish in time; widen it after a fast one."""
        self._check_time()
        now = time.monotonic()
        # At a pace of 1, steps as slow as the last would use up just the time that is left.
        needed_s = (now - before) * (_EVENTS_MARGIN * events_left + _SPARE_EVENTS)
        pace = min(needed_s / (self._deadline - before), _SLOWEST_PACE)
        width = self._width * (1 + _WIDTH_STEP - _WIDTH_STEP * pace)
        self._width = min(max(width, 1), self._max_width)
        return now

    def _admit(self, states: list[BeamState], now: int, packets: list[int]) -> None:
        """Shift the expired packets out of every set, and add those that arrive."""
        shift = bisect_left(self._latest, now, self._expired) - self._expired
        if shift:
            self._expired += shift
            shifted = ((length, bits >> shift) for length, bits in self._of_length.items())
            self._of_length = {length: bits for length, bits in shifted if bits}
            for state in states:
                state.waiting >>= shift
        for packet in packets:
            self._check_time()
            bit = 1 << (packet - self._expired)
            length = self._length[packet]
            self._of_length[length] = self._of_length.get(length, 0) | bit
            for state in states:
                if state.free <= self._latest[packet]:
                    state.waiting |= bit
                    state.score += self._worth[packet]

    def _advance(self, states: list[BeamState], until: int, gap_end: int) -> list[BeamState]:
        """Extend every state, an attempt at a time, until it is busy or waits up to `until`."""
        done = [state for state in states if state.free >= until]
        active = [state for state in states if state.free < until]
        while active:
            state_bytes = _STATE_BYTES + active[0].waiting.bit_length() // 8
            if (len(done) + len(active) * len(self._of_length)) * state_bytes > _MEMORY_LIMIT_BYTES:
                raise TooHardError
            following = [new for state in active for new in self._steps(state, until, gap_end)]
            done += [state for state in following if state.free >= until]
            active = self._narrowed([state for state in following if state.free < until])
        return self._narrowed(done)

    def _steps(self, state: BeamState, until: int, gap_end: int) -> Iterable[BeamState]:
        """The states that follow from sending the most urgent packet of a length, or waiting."""
        self._check_time()
        may_wait = True
        for length, bits in self._of_length.items():
            end = state.free + length * self._per_byte
            if end <= gap_end and (candidates := state.waiting & bits):
                bit = candidates & -candidates  # the lowest bit, so the first to expire
                packet = self._expired + bit.bit_length() - 1
                sent = state.sent + length
                ceiling = state.ceiling + length
                score = state.score + length - self._worth[packet]
                path = state.path, state.free, packet
                yield self._expire(BeamState(end, state.waiting ^ bit, sent, ceiling, score, path))
                # Waiting gains nothing if a packet could be sent in the meantime.
                may_wait = may_wait and end > until
        if may_wait:
            yield self._expire(
                BeamState(until, state.waiting, state.sent, state.ceiling, state.score, state.path)
            )

    def _expire(self, state: BeamState) -> BeamState:
        """Remove the packets that cannot start by the time that the link is free."""
        while bit := state.waiting & -state.waiting:
            packet = self._expired + bit.bit_length() - 1
            if self._latest[packet] >= state.free:
                break
            self._check_time()
            state.waiting ^= bit
            state.score -= self._worth[packet]
        return state

    def _narrowed(self, states: list[BeamState]) -> list[BeamState]:
        """The most promising states that none dominates, with the others merged into them."""
        if len(states) < 2:
            return states
        self._sort(states)
        kept = states[:1]
        for state in states[1:]:
            if not self._merge(state, kept, forced=len(kept) + 1 > self._width):
                kept.append(state)
        return kept

    def _sort(self, states: list[BeamState]) -> None:
        """Put the most promising first."""
        states.sort(key=partial(self._promise, states[0].free), reverse=True)

    def _promise(self, origin: int, state: BeamState) -> float:
        """The state's score, less what the link's time since `origin` could have carried."""
        return state.score - (state.free - origin) / self._per_byte * _ASSUMED_UTILISATION

    def _merge(self, state: BeamState, kept: list[BeamState], *, forced: bool) -> bool:
        """Merge `state` into one of `kept` that dominates it, and return whether it was merged.

        If `forced` and none dominates it, merge it into the one whose ceiling rises least.
        """
        nearest = kept[0]
        least = None
        for other in kept:
            if not forced and (other.free > state.free or other.sent < state.sent):
                continue
            advantage = self._advantage(state, other)
            if state.sent + advantage <= other.sent:
                other.ceiling = max(other.ceiling, state.ceiling + advantage)
                return True
            rise = state.ceiling + advantage - other.ceiling
            if least is None or rise < least:
                nearest = other
                least = rise
        if forced and least is not None:
            nearest.ceiling += max(least, 0)
        return forced

    def _advantage(self, state: BeamState, other: BeamState) -> int:
        """A bound on how many more bytes can follow `state` than can follow `other`."""
        self._check_time()
        advantage = 0
        if state.free < other.free:
            # `other` misses the attempts that start while it is busy; the last may be the longest.
            advantage = (other.free - state.free) // self._per_byte + self._longest
        extra = state.waiting & ~other.waiting
        while extra:
            position = extra.bit_length() - 1
            advantage += self._length[self._expired + position]
            extra ^= 1 << position
        return advantage


def _best_starts(states: list[BeamState]) -> Starts:
    path = max(states, key=lambda state: state.sent).path
    starts = []
    while path is not None:
        path, start, packet = path
        starts.append((start, packet))
    return starts[::-1]
