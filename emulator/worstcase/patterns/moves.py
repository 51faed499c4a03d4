"""Random patterns, their neighbours, and their simplifications.

Nothing here runs a policy; guided.py has the changes that do. Gap sizes, packet counts and arrival
times are derived from the lengths, because worst cases tend to lie at boundaries: a gap that a
packet fits exactly or just misses, or a number of short packets that adds up to a longer one.
"""

import random
from collections.abc import Iterator

from emulator.worstcase.patterns.pattern import Burst, Gap, Pattern, Target, tidy

_MOST_GAPS = 6
_MOST_PACKETS = 4096

# One random number from 0 to 1 selects a change: the first that is possible and whose limit is
# above the number. If there is none, a burst is varied.
_CHANGE_STOCK_BELOW = 0.15
_RESIZE_GAP_BELOW = 0.3
_ADD_GAP_BELOW = 0.36
_REMOVE_GAP_BELOW = 0.44
_ADD_BURST_BELOW = 0.58

_RETIME_SHARE = 0.25
"""The chance that a varied burst gets a new time. Otherwise it gets a new count."""


class Moves:
    """Draws random patterns for a target, and random changes to them.

    A value that is listed several times in a `choice` is that many times as likely.
    """

    def __init__(self, target: Target, rng: random.Random) -> None:
        self._target = target
        self._rng = rng

    def fresh(self) -> Pattern:
        stock = tuple(self._rng.choice((0, 0, self._count(n))) for n in self._target.lengths)
        return tidy(stock, [self._gap() for _ in range(self._rng.choice((1, 1, 2, 2, 3)))])

    def saturated(self) -> Pattern:
        """One gap that the longest packets fill, with shorter ones that add up to a longer length.

        The optimum wastes none of the gap, so any time that the policy wastes lowers the ratio.
        """
        rng = self._rng
        lengths = self._target.lengths
        longest = lengths[-1]
        count = rng.choice((1, 1, 2, 2, 3))
        bursts = [Burst(0, longest, count)]
        shorter = lengths[:-1]
        for length in rng.sample(shorter, min(rng.choice((1, 1, 2)), len(shorter))):
            total = rng.choice((longest, rng.choice([n for n in lengths if n > length])))
            packets = -(-total // length)  # rounded up
            bursts.append(Burst(0, length, min(packets, _MOST_PACKETS)))
        ticks = count * longest * self._target.timebase.per_byte
        return tidy((0,) * len(lengths), [Gap(ticks, tuple(bursts))])

    def neighbour(self, pattern: Pattern) -> Pattern:
        for _ in range(self._rng.choice((1, 1, 1, 2, 2, 3))):
            pattern = self._change(pattern)
        return pattern

    def _length(self) -> int:
        return self._rng.choice(self._target.lengths)

    def _count(self, length: int) -> int:
        """Draw a number of packets: a few, or about as many as add up to another length."""
        rng = self._rng
        target = self._target
        ratio = int(self._length() * rng.choice((1, 1, target.speedup)) / length)
        counts = 1, 1, 2, ratio, ratio, ratio - 1, ratio + 1, rng.randint(1, 2 * ratio + 2)
        return min(max(rng.choice(counts), 1), _MOST_PACKETS)

    def _ticks(self) -> int:
        """Draw a gap's duration, which some packets fit exactly or, one time in ten, just miss."""
        rng = self._rng
        target = self._target
        length = self._length()
        pair = length + self._length()
        several = length * self._count(length)
        size = rng.choice((length, length, target.lengths[-1], pair, several))
        return size * target.timebase.per_byte - rng.choice((0,) * 9 + (target.epsilon,))

    def _offset(self, ticks: int) -> int:
        """Draw a time in a gap: at its start, as some attempts end, or just too late for one."""
        rng = self._rng
        epsilon = self._target.epsilon
        length = self._length()
        sent = length * self._target.timebase.per_sent_byte
        after = rng.choice((1, self._count(length))) * sent + rng.choice((0, epsilon))
        return rng.choice((0, 0, 0, epsilon, epsilon, after, ticks - sent + epsilon))

    def _burst(self, ticks: int) -> Burst:
        length = self._length()
        return Burst(self._offset(ticks), length, self._count(length))

    def _gap(self) -> Gap:
        ticks = self._ticks()
        count = self._rng.randint(0, min(len(self._target.lengths), 4) + 1)
        return Gap(ticks, tuple(self._burst(ticks) for _ in range(count)))

    def _change(self, pattern: Pattern) -> Pattern:
        rng = self._rng
        stock = list(pattern.stock)
        gaps = list(pattern.gaps)
        index = rng.randrange(len(gaps))
        dice = rng.random()
        ticks = gaps[index].ticks
        bursts = list(gaps[index].bursts)
        if dice < _CHANGE_STOCK_BELOW:
            kind = rng.randrange(len(stock))
            held = stock[kind]
            more = self._count(self._target.lengths[kind])
            stock[kind] = rng.choice((0, more, held + more, held - 1, held + 1))
        elif dice < _RESIZE_GAP_BELOW:
            step = rng.choice((-1, 1)) * self._length() * self._target.timebase.per_byte
            ticks = rng.choice((self._ticks(), ticks + step if ticks + step > 0 else ticks))
        elif dice < _ADD_GAP_BELOW and len(gaps) < _MOST_GAPS:
            gaps.insert(index + 1, rng.choice((self._gap(), gaps[index], Gap(self._ticks(), ()))))
        elif dice < _REMOVE_GAP_BELOW and len(gaps) > 1:
            del gaps[index]
            return tidy(tuple(stock), gaps)
        elif dice < _ADD_BURST_BELOW or not bursts:
            bursts.append(self._burst(ticks))
        else:
            burst = bursts.pop(rng.randrange(len(bursts)))
            bursts.append(self._varied(burst, ticks))
        gaps[index] = Gap(ticks, tuple(bursts))
        return tidy(tuple(stock), gaps)

    def _varied(self, burst: Burst, ticks: int) -> Burst:
        count = burst.packets
        rng = self._rng
        if rng.random() < _RETIME_SHARE:
            return burst._replace(offset=self._offset(ticks))
        other = self._count(burst.length)
        count = rng.choice((0, count - 1, count + 1, count // 2, 2 * count, other, count - other))
        return burst._replace(packets=min(count, _MOST_PACKETS))


def simplifications(pattern: Pattern, target: Target) -> Iterator[Pattern]:
    """Simpler variants of a pattern, starting with those that drop whole gaps."""
    stock = pattern.stock
    gaps = list(pattern.gaps)
    for size in range(1, len(gaps)):
        for first in range(len(gaps)):
            yield tidy(stock, (gaps + gaps)[first : first + size])
    yield tidy((0,) * len(stock), gaps)
    for index, gap in enumerate(gaps):
        others = [
            gap._replace(ticks=gap.ticks - length * target.timebase.per_byte)
            for length in target.lengths
        ]
        for place, burst in enumerate(gap.bursts):
            fewer = (0, 1, burst.packets // 2, burst.packets - 1)
            changed = [burst._replace(offset=0), *(burst._replace(packets=n) for n in fewer)]
            before, after = gap.bursts[:place], gap.bursts[place + 1 :]
            others += [gap._replace(bursts=(*before, one, *after)) for one in changed]
        for other in others:
            if other.ticks > 0:
                yield tidy(stock, [*gaps[:index], other, *gaps[index + 1 :]])
    for kind, count in enumerate(stock):
        for fewer_in_stock in (0, count // 2, count - 1):
            yield tidy((*stock[:kind], fewer_in_stock, *stock[kind + 1 :]), gaps)
