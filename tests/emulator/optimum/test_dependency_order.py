"""The optimum of packets that come after others, against brute force."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.optimum import bracket, schedule_check
from emulator.optimum.bracket import find_bracket
from emulator.results.result import history_of
from tests.emulator.link.test_changing_rate import carried
from tests.helpers import dependent_cases, play


def brute_force(history, rates=()):
    """Tries every order of every subset, each packet as early as it can go, in bytes carried."""

    def work(ticks):
        return carried(rates, ticks // history.timebase.per_byte)

    arrivals, after = history.arrivals.tolist(), history.after.tolist()
    due = [history.duration] * len(after) if history.due is None else history.due.tolist()
    jams = [(work(start), work(end)) for start, end in history.jams.tolist()]

    @functools.cache
    def best(free, sent):
        found = 0
        for packet, (time, length) in enumerate(arrivals):
            if packet not in sent and after[packet] in sent:
                start = max(free, work(time))
                for begin, end in jams:
                    start = end if begin < start + length and start < end else start
                if start + length <= work(due[packet]):
                    found = max(found, length + best(start + length, sent | {packet}))
        return found

    return best(0, frozenset([-1]))


def random_case(seed):
    """Crowded, so that the order matters."""
    rng = np.random.default_rng(seed)
    lengths, count = [(1, 4), (2, 3, 7), (3,)][seed % 3], int(rng.integers(2, 11))
    deadlines = [None] if seed % 2 else [None, 8, 14, 20]
    arrivals = [
        (int(time), int(rng.choice(lengths)), rng.choice(deadlines), 0)
        for time in np.sort(rng.integers(0, 16, count))
    ]
    return {
        "lengths": list(lengths),
        "duration": int(rng.integers(15, 32)),
        "arrivals": arrivals,
        "back": [int(rng.integers(0, min(n, 4) + 1)) for n in range(count)],
        "jams": [(int(t), int(t + rng.integers(2))) for t in rng.integers(0, 30, rng.integers(6))],
    }


@pytest.mark.parametrize("widths", [bracket._BEAM_WIDTHS, (1,), (2,)])
def test_the_bracket_holds_the_optimum_and_a_wide_beam_closes_it(widths, monkeypatch):
    monkeypatch.setattr(bracket, "_BEAM_WIDTHS", widths)
    for seed in range(250):
        history = history_of(play(random_case(seed)))
        best, quick, found = (
            brute_force(history),
            find_bracket(history, 0),
            find_bracket(history, 60),
        )
        assert quick.lower <= found.lower <= best <= found.upper <= quick.upper
        assert found.lower == found.upper or len(widths) == 1


rates = st.lists(st.tuples(st.integers(0, 40), st.sampled_from([0, 3, 8, 19])), max_size=3)


@settings(max_examples=200)
@given(dependent_cases(packets=8, speedups=(1, 2, "1/2")), rates.map(dict))
def test_with_the_other_rules_and_a_changing_rate(case, rates):
    changes = [{"at": f"{time}B", "rate": f"{rate}Mbit/s"} for time, rate in sorted(rates.items())]
    history = history_of(play(case | {"change": changes or None}))
    found = find_bracket(history, 60)
    assert found.lower == found.upper == brute_force(history, sorted(rates.items()))


@pytest.mark.parametrize(
    ("after", "valid"), [([-1, 0, 1], True), ([-1, -2, 1], False), ([-1, 2, 0], False)]
)
def test_the_checker_holds_a_schedule_to_the_order(after, valid):
    case = {"lengths": [1], "duration": 9, "arrivals": [(0, 1)] * 3, "jams": []}
    history = replace(history_of(play(case)), after=np.array(after))
    assert (schedule_check.fault(history, history.attempts) is None) == valid
    assert "comes after" in schedule_check.fault(history, history.attempts[1:])
