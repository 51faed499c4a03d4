import random

import pytest

import jamlink
from emulator.optimum.bracket import find_bracket
from emulator.results.result import history_of
from emulator.scenario.plugins import fitting_policies
from tests.helpers import busy, in_units, play, signed_lengths


def backlog(lengths, packets, duration=1000, jams=()):
    arrivals = [(0, length) for length in packets]
    return {"lengths": lengths, "arrivals": arrivals, "jams": jams, "duration": duration}


def test_fifo_follows_the_order_of_arrival():
    result = play(backlog([1, 2, 4], [4, 1, 2, 1, 4], jams=[2]))
    assert signed_lengths(result) == [-4, 4, 1, 2, 1, 4]


def test_mgreedy_ends_a_stage_when_its_queue_runs_dry():
    assert signed_lengths(play(backlog([1, 2, 3], [1] * 9), "mgreedy", c=1)) == [1] * 9


def test_mgreedy_doubles_c_once_enough_is_delivered():
    # With k = 2 and l_k = 4, a stage is 8c bytes, and c doubles at 64, 256 and 1024 bytes.
    case = backlog([1, 4], [4] * 126)
    assert play(case, "mgreedy", c=1).delivered_bytes == 504
    assert play(case, "mgreedy").delivered_bytes == 256 + 7 * 32


@pytest.mark.parametrize(("load", "like"), [(0.9, "shortest-first"), (0.1, "sl-preamble")])
def test_csl_preamble_goes_by_the_stated_load(load, like):
    case = backlog([1, 4], [1] * 12 + [4] * 3, jams=[9])
    assert in_units(play(case, "csl-preamble", short_load=load)) == in_units(play(case, like))
    assert in_units(play(case, "shortest-first")) != in_units(play(case, "sl-preamble"))


@pytest.mark.parametrize(
    ("weights", "like"), [([30, 1], "shortest-first"), ([1, 2], "sl-preamble")]
)
def test_csl_preamble_estimates_the_load(weights, like):
    changes = {"link.lengths": [200, 800], "arrivals.load": 1.2, "arrivals.weights": weights}
    scenario = busy(changes | {"run.duration": "2s"})
    sent = {
        name: jamlink.simulate(scenario, policy=name, optimum_budget=0).attempts[-300:]["length"]
        for name in ("csl-preamble", "shortest-first", "sl-preamble")
    }
    mean = sent.pop("csl-preamble").mean()
    assert min(sent, key=lambda name: abs(sent[name].mean() - mean)) == like


def test_a_small_backlog_is_held_back_until_it_is_flushed():
    case = {"lengths": [1, 8], "arrivals": [(2, 1), (3, 1)], "jams": [], "duration": 40}
    assert in_units(play(case, "greedy")) == []
    flushed = play(case, "greedy", flush_after="10B")
    assert in_units(flushed) == [(12, 13, 0, 1, True), (13, 14, 1, 1, True)]


def test_a_flush_waits_for_a_lasting_jam_and_is_tried_again():
    case = {"lengths": [2, 8], "arrivals": [(0, 2)], "jams": [(4, 9), 10], "duration": 40}
    flushed = play(case, "greedy", flush_after="5B")
    assert in_units(flushed) == [(9, 10, 0, 2, False), (10, 12, 0, 2, True)]


@pytest.mark.parametrize("policy", ["greedy", "prudent", "prudent-greedy-div", "sl-preamble"])
def test_unfit_lengths_are_refused_with_a_policy_that_fits(policy):
    with pytest.raises(jamlink.InputError, match=f"policy.name: {policy} needs .* mgreedy"):
        play(backlog([3, 5, 8], [3]), policy)


@pytest.mark.parametrize("policy", fitting_policies(range(40, 1540)))
def test_fifteen_hundred_lengths(policy):
    lengths = list(range(40, 1540))
    packets = random.Random(1).sample(lengths, 300)
    result = play(backlog(lengths, packets, 10**6, jams=[5000]), policy, flush_after="1ms")
    assert result.delivered_bytes == sum(packets)


@pytest.mark.parametrize(
    ("lengths", "stock", "each_round"),
    [([1, 2, 8], [1] * 6, [1, 1, 2, 2, 2, 2]), ([1, 3, 12], [1] * 12, [1, 1, 1, 3, 3, 3, 3])],
)
def test_prudent_keeps_the_papers_additive_bound_where_the_printed_one_does_not(
    lengths, stock, each_round
):
    """The optimum sends a long packet in each round, and the short ones at the end."""
    longest = lengths[-1]
    rounds = 200
    end = rounds * longest
    case = backlog(lengths, stock + [longest] * rounds, end + rounds * sum(each_round))
    case["arrivals"] += [(at, length) for at in range(0, end, longest) for length in each_round]
    case["jams"] = [*range(0, end, longest), *range(end, case["duration"], lengths[1])]
    repaired, printed = (play(case | {"speedup": 2}, p) for p in ("prudent", "prudent-printed"))
    optimum = find_bracket(history_of(repaired), 10)
    bound = 2.5 * len(lengths) * longest
    assert printed.delivered_bytes < optimum.lower - bound
    assert repaired.delivered_bytes >= optimum.upper - bound
