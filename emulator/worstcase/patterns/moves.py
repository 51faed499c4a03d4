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


class Moves:
    def __init__(self, target: Target, rng: random.Random) -> None:
        self._target, self._rng = target, rng

    def fresh(self) -> Pattern:
        stock = tuple(self._rng.choice((0, 0, self._count(n))) for n in self._target.lengths)
        return tidy(stock, [self._gap() for _ in range(self._rng.choice((1, 1, 2, 2, 3)))])

    def saturated(self) -> Pattern:
        """One gap that the longest packets fill, with shorter ones that add up to a longer length.

        The optimum wastes none of the gap, so any time that the policy wastes lowers the ratio.
        """
        rng, lengths = self._rng, self._target.lengths
        longest, count = lengths[-1], rng.choice((1, 1, 2, 2, 3))
        bursts = [Burst(0, longest, count)]
        shorter = lengths[:-1]
        for length in rng.sample(shorter, min(rng.choice((1, 1, 2)), len(shorter))):
            total = rng.choice((longest, rng.choice([n for n in lengths if n > length])))
            bursts.append(Burst(0, length, min(-(-total // length), _MOST_PACKETS)))
        ticks = count * longest * self._target.timebase.per_byte
        return tidy((0,) * len(lengths), [Gap(ticks, tuple(bursts))])

    def neighbour(self, pattern: Pattern) -> Pattern:
        for _ in range(self._rng.choice((1, 1, 1, 2, 2, 3))):
            pattern = self._change(pattern)
        return pattern

    def _length(self) -> int:
        return self._rng.choice(self._target.lengths)

    def _count(self, length: int) -> int:
        rng, target = self._rng, self._target
        ratio = int(self._length() * rng.choice((1, 1, target.speedup)) / length)
        counts = 1, 1, 2, ratio, ratio, ratio - 1, ratio + 1, rng.randint(1, 2 * ratio + 2)
        return min(max(rng.choice(counts), 1), _MOST_PACKETS)

    def _ticks(self) -> int:
        rng, target, length = self._rng, self._target, self._length()
        pair, several = length + self._length(), length * self._count(length)
        size = rng.choice((length, length, target.lengths[-1], pair, several))
        return size * target.timebase.per_byte - rng.choice((0,) * 9 + (target.epsilon,))

    def _offset(self, ticks: int) -> int:
        rng, epsilon, length = self._rng, self._target.epsilon, self._length()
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
        rng, stock, gaps = self._rng, list(pattern.stock), list(pattern.gaps)
        index, dice = rng.randrange(len(gaps)), rng.random()
        ticks, bursts = gaps[index].ticks, list(gaps[index].bursts)
        if dice < 0.15:
            kind = rng.randrange(len(stock))
            held, more = stock[kind], self._count(self._target.lengths[kind])
            stock[kind] = rng.choice((0, more, held + more, held - 1, held + 1))
        elif dice < 0.3:
            step = rng.choice((-1, 1)) * self._length() * self._target.timebase.per_byte
            ticks = rng.choice((self._ticks(), ticks + step if ticks + step > 0 else ticks))
        elif dice < 0.36 and len(gaps) < _MOST_GAPS:
            gaps.insert(index + 1, rng.choice((self._gap(), gaps[index], Gap(self._ticks(), ()))))
        elif dice < 0.44 and len(gaps) > 1:
            del gaps[index]
            return tidy(tuple(stock), gaps)
        elif dice < 0.58 or not bursts:
            bursts.append(self._burst(ticks))
        else:
            bursts += self._varied(bursts.pop(rng.randrange(len(bursts))), ticks)
        gaps[index] = Gap(ticks, tuple(bursts))
        return tidy(tuple(stock), gaps)

    def _varied(self, burst: Burst, ticks: int) -> list[Burst]:
        count, rng = burst.packets, self._rng
        if rng.random() < 0.25:
            return [burst._replace(offset=self._offset(ticks))]
        other = self._count(burst.length)
        count = rng.choice((0, count - 1, count + 1, count // 2, 2 * count, other, count - other))
        return [burst._replace(packets=min(count, _MOST_PACKETS))]


def simplifications(pattern: Pattern, target: Target) -> Iterator[Pattern]:
    """Simpler variants of a pattern, starting with those that drop whole gaps."""
    stock, gaps = pattern.stock, list(pattern.gaps)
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
