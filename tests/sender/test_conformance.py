"""Cases from an independent model of the link and the policies."""

import pytest

from emulator.optimum.bracket import find_bracket
from emulator.results.result import history_of
from tests.helpers import CASES, conformance_parameters, play, signed_lengths


@pytest.mark.parametrize("number", range(len(CASES)))
def test_attempts_and_optimum(number):
    case = CASES[number]
    for policy, expected in case["attempts"].items():
        result = play(case, policy, **conformance_parameters(policy))
        assert signed_lengths(result) == expected, policy
    bracket = find_bracket(history_of(result), 60)
    assert (bracket.lower, bracket.upper) == (case["optimum"], case["optimum"])
