"""Turns a cycle of a graph into a round of arrivals and jams that can really be played."""

import itertools
from collections.abc import Iterator
from fractions import Fraction

from emulator.worstcase.patterns.pattern import Burst, Gap, Pattern, Target, tidy
from emulator.worstcase.patterns.scoring import Filling, Score
from emulator.worstcase.prove.cycles import Move
from emulator.worstcase.prove.graph import Graph, Stage, sums_of

_MOST_ROTATIONS = 12
_MOST_PLENTIFUL = 3
"""The most lengths that are plentiful at once in a playable stage."""


def playable_stages(lengths: tuple[int, ...], speedup: Fraction) -> Iterator[Stage]:
    """Variants of the proof's stages whose cycles lose nothing when they are played.

    In them the optimum sends only lengths that are plentiful, so that its supply changes nothing
    for the policy. And it banks only lengths so short that the policy cannot use their gaps.
    """
    for count in range(1, _MOST_PLENTIFUL + 1):
        for plentiful in reversed(list(itertools.combinations(range(len(lengths)), count))):
            shortest = plentiful[0]
            banked = tuple(j for j in range(shortest) if lengths[j] * speedup < lengths[shortest])
            absent = tuple(range(len(banked), shortest))
            yield Stage(plentiful, optimum_sends=plentiful, credited=banked, absent=absent)


def patterns_of(graph: Graph, cycle: list[Move], target: Target) -> Iterator[tuple[Pattern, Score]]:
    """Yield patterns that play the cycle, beginning after each of its jams in turn.

    A run begins in the policy's first state, so it matters where in the cycle the round begins.
    """
    ends = [index + 1 for index, move in enumerate(cycle) if move.jammed]
    for end in ends[:_MOST_ROTATIONS] or [0]:
        pattern, score = _pattern(graph, cycle[end:] + cycle[:end], target)
        yield _with_early_arrivals(pattern, target), score
        yield pattern, score


def _with_early_arrivals(pattern: Pattern, target: Target) -> Pattern:
    """Move each arrival to its gap's start, which is plainer and relies less on the exact state."""
    gaps = [Gap(ticks, tuple(b._replace(offset=0) for b in some)) for ticks, some in pattern.gaps]
    pairs = zip(pattern.stock, pattern.supply(target.lengths), strict=True)
    return tidy(tuple(map(max, pairs)), gaps)


def _pattern(graph: Graph, moves: list[Move], target: Target) -> tuple[Pattern, Score]:
    """The pattern whose round makes these moves, and what the optimum sends in it."""
    lengths = target.lengths
    timebase = target.timebase
    stock = graph.counts[moves[-1].row].tolist()
    if not moves[-1].jammed:
        stock[graph.kind[moves[-1].row]] -= 1
    counts = list(stock)
    gaps: list[Gap] = []
    fillings: list[Filling] = []
    # Of the gap so far: its ticks, the units that the optimum sends in it, and its arrivals.
    now = 0
    optimum_sends = 0
    bursts: list[Burst] = []
    for move in moves:
        wanted = graph.counts[move.row].tolist()
        kind = graph.kind[move.row]
        for length, count, waiting in zip(lengths, wanted, counts, strict=True):
            bursts.append(Burst(now, length, count - waiting))
        counts = wanted
        optimum_sends += move.optimum_sends
        if move.jammed:
            ticks = max(optimum_sends * graph.unit * timebase.per_byte, now + target.epsilon)
            gaps.append(Gap(ticks, tuple(bursts)))
            fillings.append(_filling(graph, optimum_sends))
            now = 0
            optimum_sends = 0
            bursts = []
        else:
            counts[kind] -= 1
            now += lengths[kind] * timebase.per_sent_byte
    if not gaps:  # a round must end with a jam, and this one breaks nothing
        gaps = [Gap(now, tuple(bursts))]
        fillings = [_filling(graph, optimum_sends)]
    # Add to the first gap the packets that the optimum sends but that do not arrive yet.
    supply = tidy(tuple(stock), gaps).supply(lengths)
    needed = [sum(column) for column in zip(*fillings, strict=True)]
    for kind in range(len(lengths)):
        if kind in graph.stage.plentiful:  # these all arrive as the round starts, for clarity
            gaps = [
                gap._replace(bursts=tuple(b for b in gap.bursts if b.length != lengths[kind]))
                for gap in gaps
            ]
            more = max(needed[kind], supply[kind])
        else:
            more = max(needed[kind] - supply[kind], 0)
        gaps[0] = gaps[0]._replace(bursts=(*gaps[0].bursts, Burst(0, lengths[kind], more)))
    banked = max((kind + 1 for kind in graph.stage.credited if supply[kind]), default=0)
    return tidy(tuple(stock), gaps), Score(0.0, banked, tuple(fillings))


def _filling(graph: Graph, total: int) -> Filling:
    """Packets of the optimum that add up to `total`, of as few of its lengths as will do."""
    counts = [0] * len(graph.sizes)
    kinds = list(graph.stage.optimum_sends)
    while kinds:
        kind = kinds.pop()
        by_the_others = sums_of([graph.sizes[other] for other in kinds], total)
        while not by_the_others[total]:
            counts[kind] += 1
            total -= graph.sizes[kind]
    return tuple(counts)
