"""The target whose worst case is sought, and the patterns that are played against it."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from emulator.errors import BadKeyError, InputError
from emulator.link.agenda import Event
from emulator.link.timebase import Timebase
from emulator.policy.scheduler import ChosenPolicy
from emulator.scenario.plugins import choose_policy
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import scenario_from
from emulator.studies.entrants import Entrant, unpickled

MOST_LENGTHS = 12
_SLOWEST_RATE_BPS = 40_000
"""The rate if the shortest length has one digit. Each further digit multiplies it by ten."""
WITNESS_SEED = 0
"""The seed of both scoring and witness, so that a randomised policy chooses alike in both."""


@dataclass(frozen=True)
class Target:
    """The policy and link whose worst case is sought."""

    policy: dict[str, object]
    """The `[policy]` table."""
    lengths: tuple[int, ...]
    speedup: Fraction
    code: bytes | None = None
    """The pickled policy, if it was given as code."""

    def choose_policy(self) -> ChosenPolicy:
        try:
            return choose_policy(self.policy, self.lengths, self.timebase, unpickled(self.code))
        except BadKeyError as error:
            raise InputError(f"policy.{error}") from None

    @cached_property
    def rate(self) -> int:
        """The link's rate in bits per second, slow enough that a pattern can also be run live."""
        digits = len(str(self.lengths[0]))  # so the shortest packet takes between 0.2 and 2 ms
        return int(_SLOWEST_RATE_BPS * 10 ** (digits - 1))

    @cached_property
    def timebase(self) -> Timebase:
        return Timebase(Fraction(self.rate), self.speedup)

    @cached_property
    def epsilon(self) -> int:
        """A very short time in ticks, for placing one event just before or after another."""
        return max(self.timebase.per_byte * math.gcd(*self.lengths) // 100, 1)


def target_of(
    command: str, entrant: Entrant, lengths: Sequence[Any], speedup: Any, changes: Mapping[str, Any]
) -> Target:
    """Check and build a target. `changes` are the policy's parameters, keyed like "policy.c"."""
    stray = [key for key in changes if not key.startswith("policy.")]
    if stray:
        raise InputError(f"--set {stray[0]}: {command} takes only the policy's keys, like policy.c")
    # A minimal scenario, so that these values are checked just as a scenario's are.
    tables = {
        "link": {"rate": "8Mbit/s", "lengths": lengths, "speedup": speedup},
        "run": {"duration": "1ms"},
        "arrivals": {"kind": "burst", "count": 1},
    }
    scenario = scenario_from(tables, command, Path.cwd())
    setup = prepare(scenario.replace({"policy.name": entrant.name} | dict(changes)))
    setup.choose_policy(entrant.code)
    if len(setup.lengths) > MOST_LENGTHS:
        raise InputError(f"lengths: {command} takes at most {MOST_LENGTHS}")
    policy = dict(setup.policy_table)
    return Target(policy, setup.lengths, setup.timebase.speedup, entrant.pickled)


class Burst(NamedTuple):
    """Some packets of one length that arrive together."""

    offset: int
    """When the packets arrive, in ticks from the start of their gap."""
    length: int
    packets: int


class Gap(NamedTuple):
    """A stretch of link time that ends with a jam, and the packets that arrive in it."""

    ticks: int
    bursts: tuple[Burst, ...]


@dataclass(frozen=True)
class Pattern:
    """A stock of packets, and one round of arrivals and jams that is played many times."""

    stock: tuple[int, ...]
    """How many packets of each length arrive at time 0."""
    gaps: tuple[Gap, ...]

    @cached_property
    def jams(self) -> list[int]:
        """The jams' offsets in ticks from the start of a round. The last one ends the round."""
        return list(itertools.accumulate(gap.ticks for gap in self.gaps))

    @property
    def period(self) -> int:
        return self.jams[-1]

    @cached_property
    def bursts(self) -> list[Burst]:
        """All bursts in order, with their offsets counted from the start of the round."""
        return [
            burst._replace(offset=end - gap.ticks + burst.offset)
            for gap, end in zip(self.gaps, self.jams, strict=True)
            for burst in gap.bursts
        ]

    def supply(self, lengths: tuple[int, ...]) -> tuple[int, ...]:
        """How many packets of each length arrive in a round."""
        return tuple(sum(b.packets for b in self.bursts if b.length == n) for n in lengths)

    @property
    def events(self) -> int:
        """The number of jams and arrivals in one round."""
        return len(self.gaps) + sum(burst.packets for burst in self.bursts)

    @property
    def complexity(self) -> tuple[int, ...]:
        """A sort key that puts simpler patterns first."""
        late = sum(burst.offset > 0 for gap in self.gaps for burst in gap.bursts)
        return len(self.gaps), len(self.bursts), self.events, late, sum(self.stock), self.period

    def arrivals(self, lengths: tuple[int, ...], rounds: int) -> Iterator[Event]:
        for length, count in zip(lengths, self.stock, strict=True):
            yield from [(0, length)] * count
        for begin in range(0, rounds * self.period, self.period):
            for offset, length, count in self.bursts:
                yield from [(begin + offset, length)] * count


def tidy(stock: tuple[int, ...], gaps: list[Gap]) -> Pattern:
    """The canonical form of a pattern: bursts merged, in order, and within their gaps."""
    canonical = []
    for ticks, bursts in gaps:
        merged: dict[tuple[int, int], int] = {}
        for offset, length, count in bursts:
            key = (offset if 0 <= offset < ticks else 0, length)
            merged[key] = merged.get(key, 0) + count
        kept = tuple(Burst(*key, count) for key, count in sorted(merged.items()) if count > 0)
        canonical.append(Gap(ticks, kept))
    return Pattern(tuple(max(count, 0) for count in stock), tuple(canonical))
