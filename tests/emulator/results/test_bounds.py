import json

import pytest

from emulator.results.bounds import Bounds


def test_an_exact_bracket_acts_as_its_number():
    half = Bounds(0.5, 0.5)
    assert (float(half), round(half, 1), int(Bounds(7, 7))) == (0.5, 0.5, 7)
    assert (half * 100, 100 * half, 1 - half, half - 1, 2 / half) == (50, 50, 0.5, -0.5, 4)
    assert sum([half, half]) == 1
    assert half / Bounds(2, 2) == 0.25
    assert half == 0.5
    assert half != 0.6
    assert 0.4 < half <= 0.5
    assert f"{half:.1%}" == "50.0%"


def test_an_open_bracket_answers_only_what_it_knows():
    wide = Bounds(0.4, 0.6)
    assert 0.3 < wide <= 0.6
    assert wide != 0.4
    assert f"{wide:.2f}" == "0.40 to 0.60"
    for question in (float, lambda x: x > 0.5, lambda x: x * 2):
        with pytest.raises(ValueError, match="its lower or upper"):
            question(wide)


def test_it_is_still_a_pair():
    lower, upper = wide = Bounds(0.4, 0.6)
    assert wide == (lower, upper) == (wide.lower, wide.upper)
    assert max(Bounds(0.3, 0.9), wide) is wide
    assert {(0.4, 0.6): "found"}[wide] == "found"
    assert json.dumps(wide) == "[0.4, 0.6]"
    assert f"{wide}" == "Bounds(lower=0.4, upper=0.6)"
