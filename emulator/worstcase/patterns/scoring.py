"""Estimates a pattern's long-run relative throughput from a few of its rounds.

The policy is simulated, and its bytes per round are measured after a warm-up. The optimum's bytes
are calculated instead. It can send each round's packets during the next round, so their arrival
times do not matter, and it only has to pack one round's packets into one round's gaps.

The optimum may also defer ("bank") all packets up to some length, and send them after the last
round, in a final stage whose gaps have exactly that length. The estimate assumes that in this
stage the policy delivers all of its remaining packets that fit such a gap.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from emulator.link.agenda import Upcoming
from emulator.link.journal import EndedAttempt, Fate
from emulator.link.link import Link, Outcome
from emulator.link.packet import Packet
from emulator.link.queue import MutableQueue
from emulator.link.settings import Rules
from emulator.policy.scheduler import Scheduler
from emulator.scenario.source import policy_seed
from emulator.worstcase.patterns.pattern import WITNESS_SEED, Pattern, Target

Filling = tuple[int, ...]
"""How many packets of each length the optimum sends in one gap."""

_FILLINGS_TRIED = 24
_LARGEST_BACKLOG = 2**18
"""The most packets that are offered to a policy, to see whether it then starts to send."""
_ROUNDING_ERROR = 1e-9


class Score(NamedTuple):
    """A pattern's estimated relative throughput, and the offline schedule that it assumes."""

    ratio: float
    banked: int = 0
    """How many of the shortest lengths the optimum defers to the final stage."""
    fillings: tuple[Filling, ...] = ()
    """What the optimum sends in each gap of a round."""


class Scorer:
    """Runs a target's policy on patterns, and scores them."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.chosen = target.choose_policy()

    def _new_queue(self) -> MutableQueue:
        return MutableQueue(self.target.lengths, self.target.timebase, policy_seed(WITNESS_SEED))

    def held_back(self) -> int:
        """The largest backlog, in bytes, that the policy waits for before it sends anything."""
        most = 0
        for length in self.target.lengths:
            queue = self._new_queue()
            count = 0
            while count < _LARGEST_BACKLOG:
                for number in range(count, 2 * count + 1):
                    queue.add(Packet(number, 0, length))
                count = 2 * count + 1
                no_news = Outcome(delivered=False, new_phase=False)
                decision = Scheduler(self.chosen, queue).decide(0, no_news)
                if isinstance(decision, Packet):
                    most = max(most, queue.bytes)
                    break
        return most

    def score(self, pattern: Pattern, rounds: int) -> Score:
        lengths = self.target.lengths
        speedup = self.target.speedup
        supply = pattern.supply(lengths)
        sent = self._per_round(pattern, rounds)
        rooms = tuple(gap.ticks // self.target.timebase.per_byte for gap in pattern.gaps)
        best = Score(float("inf"))
        for banked in range(len(lengths)):
            filled, fillings = _fill(lengths, rooms, (0,) * banked + supply[banked:])
            optimum = filled + sum(lengths[i] * supply[i] for i in range(banked))
            # The longest packet that the policy gets through a gap of the final stage.
            reach = speedup * lengths[banked - 1] if banked else 0
            policy = sum(
                length * count if length <= reach else sent[length]
                for length, count in zip(lengths, supply, strict=True)
            )
            if optimum and policy / optimum < best.ratio - _ROUNDING_ERROR:
                best = Score(policy / optimum, banked, fillings)
        return best

    def attempts(self, pattern: Pattern, rounds: int = 1, warm_up: int = 0) -> list[EndedAttempt]:
        """Run the policy, and return the attempts that end after the warm-up rounds, in order."""
        lengths = self.target.lengths
        period = pattern.period
        times = [begin + at for begin in range(0, rounds * period, period) for at in pattern.jams]
        upcoming = Upcoming(pattern.arrivals(lengths, rounds), zip(times, times, strict=True))
        queue = self._new_queue()
        link = Link(queue, Rules(), upcoming, duration=rounds * period)
        decide = Scheduler(self.chosen, queue).decide
        for horizon in (warm_up * period, link.duration):
            link.take_journal()  # discards the attempts so far
            while link.next_time <= horizon:
                link.advance(horizon, decide)
        return link.journal.attempts

    def _per_round(self, pattern: Pattern, rounds: int) -> dict[int, float]:
        """The bytes of each length that the policy delivers in a round, once it has settled."""
        warm_up = rounds * 2 // 5
        sent = dict.fromkeys(self.target.lengths, 0)
        delivered = Fate.DELIVERED
        for attempt in self.attempts(pattern, rounds, warm_up):
            if attempt.fate is delivered:
                sent[attempt.packet.length] += attempt.packet.length
        return {length: total / (rounds - warm_up) for length, total in sent.items()}


@functools.lru_cache(maxsize=200_000)
def _fill(
    lengths: tuple[int, ...], rooms: tuple[int, ...], supply: tuple[int, ...]
) -> tuple[int, tuple[Filling, ...]]:
    """The bytes and fillings of the best packing tried, which need not be the best possible."""
    if not rooms:
        return 0, ()
    best: tuple[int, tuple[Filling, ...]] = -1, ()
    for filling in itertools.islice(_fillings(lengths, rooms[0], supply), _FILLINGS_TRIED):
        left = tuple(have - taken for have, taken in zip(supply, filling, strict=True))
        later, rest = _fill(lengths, rooms[1:], left)
        total = later + sum(n * taken for n, taken in zip(lengths, filling, strict=True))
        if total > best[0]:
            best = total, (filling, *rest)
    return best


def _fillings(lengths: tuple[int, ...], room: int, supply: tuple[int, ...]) -> Iterator[Filling]:
    """The ways to fill one gap, starting with those that use the most long packets."""
    most = min(supply[-1], room // lengths[-1])
    if len(lengths) == 1:
        yield (most,)
        return
    for count in range(most, -1, -1):
        for rest in _fillings(lengths[:-1], room - count * lengths[-1], supply[:-1]):
            yield (*rest, count)
