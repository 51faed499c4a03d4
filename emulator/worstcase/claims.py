"""The paper's claims, each held against a bundled scenario or proved."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from emulator.link.lengths import gamma
from emulator.results.bounds import Bounds
from emulator.scenario import plugins
from emulator.scenario.scenario import Scenario
from emulator.worstcase.patterns.pattern import Target
from emulator.worstcase.prove.proof import Prover
from emulator.worstcase.prove.trials import confirm

TOLERANCE = 0.01
"""How far a measured ratio may be from a claim, which holds exactly only in an endless run."""

LONGEST_PROVEN = 12
"""A theorem is proved for lengths of up to this many times the shortest."""

_CLAIM_5_LENGTHS = ("1-4", "2-5", "2-3", "10-19", "3-5-8")
_REACH_GAMMA = ("mgreedy", "greedy-cover", "prudent-greedy", "sl-preamble")


@dataclass(frozen=True)
class Claim:
    """The relative throughput that the paper predicts for a policy on a bundled scenario."""

    scenario: str
    policy: str
    predicted: Fraction
    at_most: bool = False
    """Whether the prediction is only an upper bound, which the policy need not reach."""

    def holds(self, measured: Bounds | None) -> bool:
        """Whether the whole range of the measured relative throughput agrees with the claim."""
        if measured is None or measured.upper > self.predicted + TOLERANCE:
            return False
        return self.at_most or measured.lower >= self.predicted - TOLERANCE


def claims() -> Iterator[Claim]:
    yield Claim("claim-1", "longest-first", Fraction(0))
    yield Claim("claim-2", "shortest-first", Fraction(1, 5))
    yield Claim("claim-3", "greedy", Fraction(1, 2))
    yield Claim("claim-4", "greedy", Fraction(2, 3))
    yield Claim("claim-4", "prudent", Fraction(1))
    for length_set in _CLAIM_5_LENGTHS:
        name = f"claim-5-{length_set}"
        lengths = Scenario.load(name).tables["link"]["lengths"]
        for policy in plugins.fitting_policies(lengths):
            if plugins.is_built_in("policies", policy):
                yield Claim(name, policy, gamma(lengths), at_most=policy not in _REACH_GAMMA)
    yield Claim("claim-6", "greedy", Fraction(1, 2))
    yield Claim("claim-7", "prudent-printed", Fraction(5, 9))
    yield Claim("claim-7", "prudent", Fraction(1))


@dataclass(frozen=True)
class Theorem:
    """A bound that is to be proved on every divisible set of lengths up to `LONGEST_PROVEN`."""

    policy: str
    speedup: int
    predicted: Fraction

    def least_proven(self) -> Fraction:
        return min(map(self._proven, divisible_sets(LONGEST_PROVEN)))

    def _proven(self, lengths: tuple[int, ...]) -> Fraction:
        target = Target({"name": self.policy}, lengths, Fraction(self.speedup))
        prover = Prover(target.choose_policy(), lengths)
        certificate, _ = prover.lower_bound(target.speedup)
        confirm(prover.situations, target, certificate)
        return certificate.ratio


THEOREMS = Theorem("greedy", 1, Fraction(1, 2)), Theorem("prudent", 2, Fraction(1))


def divisible_sets(longest: int, first: tuple[int, ...] = (1,)) -> Iterator[tuple[int, ...]]:
    """Yield the divisible sets of two or more lengths from 1. Other sets are multiples of these."""
    for length in range(2 * first[-1], longest + 1, first[-1]):
        yield (*first, length)
        yield from divisible_sets(longest, (*first, length))
