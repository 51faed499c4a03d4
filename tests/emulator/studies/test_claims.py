from fractions import Fraction

import jamlink
from emulator.runs.result import Bounds
from emulator.studies.claims import Claim
from tests.helpers import cli_json


def test_every_claim_holds():
    rows = cli_json("verify")
    assert {row["claim"].split("-")[1] for row in rows} == set("1234567")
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
