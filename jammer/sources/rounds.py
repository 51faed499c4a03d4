"""Patterns as proofs describe them: stages of identical rounds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Annotated, TypeVar

from emulator.errors import BadKeyError
from emulator.link.agenda import Event
from emulator.link.lengths import Count, Length, Priority
from emulator.link.timebase import NEVER, Period, Time
from emulator.scenario.keys import list_of
from emulator.scenario.source import Source, SourceContext


@dataclass(frozen=True, kw_only=True)
class Packets:
    """An entry of a `packets` list: one or more equal packets that arrive together."""

    length: Length
    count: Count = 1
    at: Time = 0
    deadline: Period | None = None
    priority: Priority = 0

    @property
    def label(self) -> tuple[int, ...]:
        """The fields of its arrivals after the time and the size, if it needs them."""
        if self.deadline or self.priority:
            return self.deadline or NEVER, self.priority
        return ()


def arrivals_of(listed: Sequence[Packets], begin: int = 0) -> Iterator[Event]:
    """An event for each packet, in order of time. The listed times count from `begin`."""
    for packets in sorted(listed, key=lambda packets: packets.at):
        yield from repeat((begin + packets.at, packets.length, *packets.label), packets.count)


@dataclass(frozen=True, kw_only=True)
class Rounds:
    """A stage: a number of identical rounds, each of which lasts a period."""

    rounds: Count = 1
    period: Time = 0

    def check(self, key: str, offsets: Sequence[int]) -> None:
        if self.rounds > 1 and not self.period:
            raise BadKeyError("period", "missing; several rounds need one")
        if any(offset > self.period for offset in offsets):
            raise BadKeyError(key, "a time lies beyond the period")


@dataclass(frozen=True, kw_only=True)
class ArrivalRounds(Rounds):
    """A stage of arrivals. The times of its packets count from the start of each round."""

    packets: Annotated[list[Packets], list_of(Packets)] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.check("packets", [packets.at for packets in self.packets])


@dataclass(frozen=True, kw_only=True)
class JamRounds(Rounds):
    """A stage of instant jams. Their times count from the start of each round."""

    at: Annotated[list[int], list_of(Time)] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.check("at", self.at)


S = TypeVar("S", bound=Rounds)


def _events_of(
    stages: Sequence[S], one_round: Callable[[S, int], Iterator[Event]]
) -> Iterator[Event]:
    begin = 0
    for stage in stages:
        # Skip a stage with no events, rather than loop over its possibly many rounds.
        if next(one_round(stage, begin), None) is not None:
            for index in range(stage.rounds):
                yield from one_round(stage, begin + index * stage.period)
        begin += stage.rounds * stage.period


def _per_tick(context: SourceContext, stages: Sequence[Rounds], counts: Sequence[int]) -> float:
    total = sum(stage.rounds * count for stage, count in zip(stages, counts, strict=True))
    span = sum(stage.rounds * stage.period for stage in stages)
    return total / max(span, context.duration or 1)


def rounds_arrivals(
    context: SourceContext, *, stages: Annotated[list[ArrivalRounds], list_of(ArrivalRounds)]
) -> Source:
    """Stages of identical rounds, each with packets at given times."""

    def one_round(stage: ArrivalRounds, begin: int) -> Iterator[Event]:
        return arrivals_of(stage.packets, begin)

    counts = [sum(packets.count for packets in stage.packets) for stage in stages]
    return Source(
        lambda: _events_of(stages, one_round),
        per_tick=_per_tick(context, stages, counts),
        at_once=max(counts, default=0),
        sizes=[packets.length for stage in stages for packets in stage.packets],
        has_deadlines=any(packets.deadline for stage in stages for packets in stage.packets),
        has_priorities=any(packets.priority for stage in stages for packets in stage.packets),
    )


def rounds_jams(
    context: SourceContext, *, stages: Annotated[list[JamRounds], list_of(JamRounds)]
) -> Source:
    """Stages of identical rounds, each with instant jams at given times."""

    def one_round(stage: JamRounds, begin: int) -> Iterator[Event]:
        return ((begin + at, begin + at) for at in sorted(stage.at))

    per_tick = _per_tick(context, stages, [len(stage.at) for stage in stages])
    return Source(lambda: _events_of(stages, one_round), per_tick)
