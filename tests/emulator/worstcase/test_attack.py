import math
import random
from fractions import Fraction
from pathlib import Path

import pytest

import jamlink
from emulator.worstcase.attack import search, verdict
from emulator.worstcase.patterns import guided
from emulator.worstcase.patterns.annealing import Find, anneal
from emulator.worstcase.patterns.moves import Moves
from emulator.worstcase.patterns.pattern import Burst, Gap, Target, tidy
from emulator.worstcase.patterns.scoring import Scorer
from emulator.worstcase.patterns.witness import Witness
from tests.helpers import cli, cli_json


def scorer_for(policy, lengths, speedup=1, **parameters):
    return Scorer(Target({"name": policy, **parameters}, lengths, Fraction(speedup)))


def find_of(scorer, *gaps, stock=None, rounds=240):
    """Each gap is its size in bytes and the lengths that arrive as it begins."""
    per_byte = scorer.target.timebase.per_byte
    built = [Gap(size * per_byte, tuple(Burst(0, n, 1) for n in sizes)) for size, sizes in gaps]
    pattern = tidy(stock or (0,) * len(scorer.target.lengths), built)
    return Find(pattern, scorer.score(pattern, rounds), rounds)


@pytest.mark.parametrize(
    ("policy", "lengths", "speedup", "worst"),
    [
        ("longest-first", (1, 4), 1, 0),
        ("shortest-first", (1, 4), 1, 1 / 5),
        ("greedy", (1, 2, 8), 1, 1 / 2),
        ("greedy", (1, 4), 2, 2 / 3),
        ("prudent-printed", (1, 2, 8), 2, 5 / 9),
        ("sl-preamble", (2, 5), 1, 4 / 9),
    ],
)
def test_a_fixed_number_of_chains_finds_the_known_worst_case(policy, lengths, speedup, worst):
    scorer, rng = scorer_for(policy, lengths, speedup), random.Random(1)
    for _ in range(150):
        find, _ = anneal(scorer, rng, 20, (), math.inf)
        find = Find(find.pattern, scorer.score(find.pattern, 240), 240)
        if find.score.ratio < worst + 0.01:
            break
    _, sizes = verdict.confirm(scorer, search.shrink(scorer, find, math.inf))
    assert sizes[-1].ratio == pytest.approx(worst, abs=0.02)
    assert verdict.falls_short(sizes, 1, scorer.held_back())


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize(("speedup", "worst"), [(1, 9 / 25), (2, 9 / 17)])
def test_the_search_finds_cases_that_need_a_timed_arrival_and_a_stock(speedup, worst, seed):
    scorer, rng = scorer_for("prudent-greedy", (1, 2, 8), speedup), random.Random(seed)
    for _ in range(30):
        find, _ = anneal(scorer, rng, 20, (), math.inf)
        find = Find(find.pattern, scorer.score(find.pattern, 240), 240)
        if find.score.ratio < worst + 0.002:
            break
    assert find.score.ratio == pytest.approx(worst, abs=0.002)
    _, sizes = verdict.confirm(scorer, search.shrink(scorer, find, math.inf))
    assert sizes[-1].ratio == pytest.approx(worst, abs=0.002)
    assert verdict.falls_short(sizes, 1, scorer.held_back())


def test_a_timed_arrival_coincides_with_a_decision_in_any_gap():
    scorer, rng = scorer_for("shortest-first", (1, 4), 2), random.Random(1)
    pattern = find_of(scorer, (3, [1, 1, 1, 4]), (5, [1, 1, 4])).pattern
    decisions = {attempt.start for attempt in scorer.attempts(pattern)}
    times = set()
    for _ in range(200):
        timed = guided.time_an_arrival(scorer, pattern, rng)
        (added,) = set(timed.bursts) - set(pattern.bursts)
        times.add(added.offset)
    assert times <= decisions
    assert min(times) < pattern.jams[0] < max(times)


@pytest.mark.parametrize(("stock", "arriving"), [(0, 7), (5, 2)])
def test_carrying_over_makes_each_round_replace_what_was_delivered(stock, arriving):
    scorer = scorer_for("shortest-first", (1, 4))
    pattern = find_of(scorer, (4, [1] * arriving + [4]), stock=(stock, 0)).pattern
    balanced = find_of(scorer, (4, [1, 1, 1, 1, 4]), stock=(3, 0)).pattern
    assert guided.carry_over(scorer, pattern) == balanced


@pytest.mark.parametrize("seed", range(25))
def test_the_estimate_rests_on_a_schedule_that_passes_the_checker(seed):
    scorer = scorer_for("prudent-greedy", (3, 5, 8), ["1", "7/3"][seed % 2])
    moves = Moves(scorer.target, random.Random(seed))
    while not (score := scorer.score(pattern := moves.neighbour(moves.fresh()), 200)).fillings:
        pass
    result = Witness(scorer.target, Find(pattern, score, 200), 1000).simulate()
    assert result.relative_throughput.upper <= score.ratio * 1.03 + 0.01


@pytest.mark.parametrize("parameters", [{}, {"c": 30}, {"c": 5000}])
def test_a_backlog_that_is_held_back_is_no_weakness(parameters):
    scorer = scorer_for("mgreedy", (1, 4), **parameters)
    _, sizes = verdict.confirm(scorer, find_of(scorer, (4, [4])))
    assert sizes[1].ratio < 1 or sizes[2].ratio < 1
    assert not verdict.falls_short(sizes, 1, scorer.held_back())


def test_shrinking_drops_what_does_not_matter():
    scorer = scorer_for("shortest-first", (1, 4))
    padded = find_of(scorer, (4, [1, 4]), (1, []), (4, [1, 4]), (1, []), stock=(0, 7))
    small = search.shrink(scorer, padded, math.inf)
    assert small.pattern == find_of(scorer, (4, [1, 4])).pattern


BOASTFUL = """
from fractions import Fraction
import jamlink

@jamlink.policy(guarantee=lambda lengths, speedup: jamlink.Guarantee(Fraction(9, 10), "hoped"))
def boastful(queue):
    while True:
        yield queue.waiting[-1] if queue else jamlink.IDLE
"""


def test_a_users_policy_is_refuted_by_a_scenario_that_replays():
    Path("mine.py").write_text(BOASTFUL)
    target = "--policy=mine.py:boastful", "--lengths=2,5"
    found = cli_json("attack", *target, "--budget=1s", "--seed=1", "--out=out")
    assert found["contradicts_guarantee"]
    assert [size["rounds"] // found["sizes"][0]["rounds"] for size in found["sizes"]] == [
        1,
        10,
        100,
    ]
    again = jamlink.simulate(found["scenario"], optimum_budget=0)
    assert again.delivered_bytes == found["sizes"][-1]["delivered_bytes"]
    assert again.relative_throughput.lower <= found["relative_throughput"] < 0.9
    cli("report", "out")


def test_nothing_found_is_said_as_such():
    done = cli("attack", "--policy=fifo", "--lengths=5", "--budget=1s", "--out=out")
    assert "Nothing found" in done.stdout
    assert "not a proof" in done.stdout
    assert not Path("out").exists()


def test_bad_input_and_a_faulty_policy():
    assert (
        "each divides the next"
        in cli("attack", "--policy=greedy", "--lengths=2,5", status=2).stderr
    )
    Path("mine.py").write_text("def bad(queue):\n    yield None\n    yield 1 / 0\n")
    assert (
        "mine.py, line 3" in cli("attack", "--policy=mine.py:bad", "--lengths=1,2", status=1).stderr
    )


def test_prudent_greedy_does_not_guarantee_gamma():
    scorer = scorer_for("prudent-greedy", (3, 5, 8))
    _, sizes = verdict.confirm(scorer, find_of(scorer, (16, [3, 3, 3, 8, 8])))
    assert sizes[-1].ratio == pytest.approx(9 / 25, abs=1e-3)
    assert verdict.falls_short(sizes, 3 / 8, scorer.held_back())
    assert not verdict.falls_short(sizes, 1 / 3, scorer.held_back())
