"""The paper's claims, each held against a bundled scenario."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from emulator.model.lengths import gamma
from emulator.runs.result import Bounds
from emulator.scenario import plugins
from emulator.scenario.scenario import Scenario

TOLERANCE = 0.01
"""A claim is a limit, and the scenarios are finite."""

_PAIRS = ("1-4", "2-5", "2-3", "10-19", "3-5-8")
_REACH_GAMMA = ("mgreedy", "greedy-cover", "prudent-greedy", "sl-preamble")


@dataclass(frozen=True)
class Claim:
    scenario: str
    policy: str
    predicted: Fraction
    at_most: bool = False

    def holds(self, measured: Bounds | None) -> bool:
        """The whole bracket must agree."""
        if measured is None or measured.upper > self.predicted + TOLERANCE:
            return False
        return self.at_most or measured.lower >= self.predicted - TOLERANCE


def claims() -> Iterator[Claim]:
    yield Claim("claim-1", "longest-first", Fraction(0))
    yield Claim("claim-2", "shortest-first", Fraction(1, 5))
    yield Claim("claim-3", "greedy", Fraction(1, 2))
    yield Claim("claim-4", "greedy", Fraction(2, 3))
    yield Claim("claim-4", "prudent", Fraction(1))
    for name in (f"claim-5-{pair}" for pair in _PAIRS):
        lengths = Scenario.load(name).tables["link"]["lengths"]
        for policy in plugins.fitting_policies(lengths):
            if plugins.is_built_in("policies", policy):
                yield Claim(name, policy, gamma(lengths), at_most=policy not in _REACH_GAMMA)
    yield Claim("claim-6", "greedy", Fraction(1, 2))
    yield Claim("claim-7", "prudent-printed", Fraction(5, 9))
    yield Claim("claim-7", "prudent", Fraction(1))
