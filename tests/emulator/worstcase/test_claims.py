from fractions import Fraction

import pytest

import jamlink
from emulator.errors import RunError
from emulator.results.bounds import Bounds
from emulator.scenario import plugins
from emulator.worstcase.claims import Claim, Theorem, divisible_sets
from tests.helpers import cli_json


def test_every_claim_holds():
    rows = cli_json("verify")
    assert {row["claim"].split("-")[1] for row in rows[:-2]} == set("1234567")
    assert [row["measured"]["lower"] for row in rows[-2:]] == [0.5, 1]
    assert {row["verdict"] for row in rows} == {"ok"}


def test_the_counter_example_to_the_byte():
    printed, repaired = (
        jamlink.simulate("claim-7", policy=p) for p in ("prudent-printed", "prudent")
    )
    assert (printed.optimum, printed.delivered_bytes) == ((1800, 1800), 1000)
    assert repaired.delivered_bytes == 1796


def test_a_claim_can_be_off():
    exactly, at_most = (Claim("", "", Fraction(1, 2), flag) for flag in (False, True))
    measured = [Bounds(0.5, 0.5), Bounds(0.4, 0.5), Bounds(0.5, 0.6), None]
    assert [exactly.holds(bounds) for bounds in measured] == [True, False, False, False]
    assert [at_most.holds(bounds) for bounds in measured] == [True, True, False, False]


def test_the_theorem_fails_for_prudent_as_printed():
    assert Theorem("prudent-printed", 2, Fraction(1)).least_proven() < Fraction(3, 5)


def test_a_theorem_is_held_against_real_runs_of_the_policy(monkeypatch):
    greedy, other = (plugins.load("policies", name) for name in ("greedy", "longest-first"))
    monkeypatch.setattr(greedy, "choices", other.choices)
    with pytest.raises(RunError, match="there is no proof: in a simulation of a random pattern"):
        Theorem("greedy", 1, Fraction(1, 2)).least_proven()


def test_the_divisible_sets():
    assert sorted(divisible_sets(4)) == [(1, 2), (1, 2, 4), (1, 3), (1, 4)]
    assert (1, 2, 6, 12) in divisible_sets(12)
