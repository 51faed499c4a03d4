"""Changes to a pattern that are guided by what the policy was seen to do in its first round.

Some worst cases need a packet to arrive at one particular decision of the policy, and need the
queue to be the same at the start of every round. Random changes seldom achieve either. These
changes read the attempts from a run of the policy, so they too treat it as a black box.
"""

import random
from bisect import bisect_right
from collections import Counter
from itertools import pairwise

from emulator.link.journal import Fate
from emulator.worstcase.patterns.pattern import Burst, Pattern, tidy
from emulator.worstcase.patterns.scoring import Scorer

_MEAN_LEAD = 2
"""By how many decisions, on average, a timed arrival precedes a change of length."""
_MOVE_SHARE = 0.5
"""The chance of moving a burst that arrives within the gap, if there is one, over adding one."""
_CARRY_OVER_ONLY = 0.15
_TIMING_ONLY = 0.2
"""The chances that a guided step makes only one of the two changes."""


def time_an_arrival(scorer: Scorer, pattern: Pattern, rng: random.Random) -> Pattern:
    """Add a packet, or move a burst, to arrive just as the policy makes a decision."""
    attempts = scorer.attempts(pattern)
    if not attempts:
        return pattern
    # Where the policy changes length it has crossed some threshold, so an arrival shortly before
    # that is the most likely to alter the rest of the round.
    changes = [
        index
        for index, (this, following) in enumerate(pairwise(attempts))
        if this.packet.length != following.packet.length
    ]
    lead = int(rng.expovariate(1 / _MEAN_LEAD))
    change = rng.choice(changes or [len(attempts) - 1])
    attempt = attempts[max(change - lead, 0)]
    index = bisect_right(pattern.jams, attempt.start)
    offset = attempt.start - [0, *pattern.jams][index]
    gaps = list(pattern.gaps)
    bursts = list(gaps[index].bursts)
    late = [burst for burst in bursts if burst.offset]
    if late and rng.random() < _MOVE_SHARE:
        moved = rng.choice(late)
        bursts.remove(moved)
        bursts.append(moved._replace(offset=offset))
    else:
        others = [length for length in scorer.target.lengths if length != attempt.packet.length]
        bursts.append(Burst(offset, rng.choice(others or scorer.target.lengths), 1))
    gaps[index] = gaps[index]._replace(bursts=tuple(bursts))
    return tidy(pattern.stock, gaps)


def carry_over(scorer: Scorer, pattern: Pattern) -> Pattern:
    """Turn the short packets that the first round leaves unsent into stock.

    The policy sees the same first round as before, but each later round now replaces only what
    was delivered. The longest packets are left alone: the optimum needs them to fill the gaps.
    """
    attempts = scorer.attempts(pattern)
    lengths = scorer.target.lengths
    delivered = Counter(a.packet.length for a in attempts if a.fate is Fate.DELIVERED)
    supply = pattern.supply(lengths)
    stock = list(pattern.stock)
    first, *later = pattern.gaps
    bursts = list(first.bursts)
    for kind, length in enumerate(lengths[:-1]):
        at_start = sum(b.packets for b in first.bursts if (b.offset, b.length) == (0, length))
        # This is negative if the round drew on the stock, which the round must then replace.
        surplus = min(supply[kind] - delivered[length], at_start)
        stock[kind] += surplus
        bursts.append(Burst(0, length, -surplus))
    return tidy(tuple(stock), [first._replace(bursts=tuple(bursts)), *later])


def guided_neighbour(scorer: Scorer, pattern: Pattern, rng: random.Random) -> Pattern:
    """Time an arrival or carry over; usually both, since a timed arrival displaces packets."""
    dice = rng.random()
    if dice < 1 - _CARRY_OVER_ONLY:
        pattern = time_an_arrival(scorer, pattern, rng)
    if dice > _TIMING_ONLY:
        pattern = carry_over(scorer, pattern)
    return pattern
