"""The search, on models of programs: no process runs, and time is counted."""

import itertools
import random
from collections import Counter

import pytest

from emulator.hunting.faults import NO_FAULTS, Fault, Slot, Trial
from emulator.hunting.plan import Plan
from emulator.hunting.search import FaultSearch, HuntVerdict

USUAL = ("loss", "duplicate", "reorder")


def exchange(faults, messages):
    """Stop and wait, with retries. Returns its packets, and (message, way, kind) for each hit."""
    kind_at, counts, slots, hits = dict(faults), Counter(), [], []

    def arrives(message, way):
        counts[way] += 1
        slots.append(Slot(way, counts[way]))
        if kind := kind_at.get(slots[-1]):
            hits.append((message, way, kind))
        return {"loss": 0, "duplicate": 2}.get(kind, 1)

    for message in range(messages):
        while not sum([arrives(message, "return") for _ in range(arrives(message, "forward"))]):
            pass
    return slots, hits


class Model:
    """A program that the search is run on. Runs end in the order of their start, one a second."""

    def __init__(self, fails, messages=10):
        self.fails = fails
        self.messages = messages
        self.tried = []

    def run(self, faults):
        self.tried.append(faults)
        slots, hits = exchange(faults, self.messages)
        return Trial(faults, slots, 1, "it failed" if self.fails(hits) else None)

    def hunt(self, *, kinds=USUAL, losses=4, runs=10**5, jobs=1, seed=1, until=lambda _: False):
        """`until` is given the search's status, and may abandon it, as Ctrl-C does."""
        search = FaultSearch(Plan(kinds, losses, seed), budget_s=runs, jobs=jobs, busy_jobs=jobs)
        running = []
        orders = search.advance({}, 0)
        while orders and not until(orders.status):
            outcomes = dict.fromkeys(orders.give_up)
            running = [faults for faults in running + orders.start if faults not in outcomes]
            assert len(running) <= jobs
            if running:
                oldest = running.pop(0)
                outcomes[oldest] = self.run(oldest)
            orders = search.advance(outcomes, len(self.tried))
        return search


def needs(*wanted):
    return lambda hits: Counter(wanted) <= Counter(hits)


EVENTS = list(itertools.product(range(10), ("forward", "return"), USUAL))


@pytest.mark.parametrize("jobs", [1, 3])
def test_each_single_fault_is_found_and_confirmed(jobs):
    for message, way, kind in EVENTS:
        search = Model(needs((message, way, kind))).hunt(jobs=jobs)
        suspect = search.suspect
        assert suspect.trial.faults == {Fault(Slot(way, message + 1), kind)}
        assert search.verdict is HuntVerdict.FOUND and suspect.is_smallest
        assert suspect.reruns == suspect.failed_reruns >= 5


def test_a_bug_of_two_faults_takes_far_fewer_runs_than_there_are_pairs():
    choose, runs = random.Random(1), []
    for seed in range(30):
        bug = choose.sample(EVENTS, 2)
        while bug[0][:2] == bug[1][:2]:
            bug = choose.sample(EVENTS, 2)
        search = Model(needs(*bug)).hunt(seed=seed)
        assert sorted(exchange(search.suspect.trial.faults, 10)[1]) == sorted(bug)
        assert len(search.suspect.trial.faults) == 2
        runs.append(search.runs)
    assert sorted(runs)[len(runs) * 9 // 10] < 300  # of about 1,900 pairs


@pytest.mark.parametrize(("allowed", "found"), [(3, True), (2, False)])
def test_retries_are_lost_too_but_no_more_than_allowed(allowed, found):
    model = Model(needs(*[(0, "forward", "loss")] * 3), messages=1)
    suspect = model.hunt(losses=allowed).suspect
    assert bool(suspect) == found
    assert not found or {fault.slot.number for fault in suspect.trial.faults} == {1, 2, 3}
    assert max(sum(kind == "loss" for _, kind in one) for one in model.tried) == allowed


def test_the_ends_of_a_long_exchange_come_first():
    bug = needs(*[(499, "return", "loss")] * 2)
    assert Model(bug, messages=500).hunt(runs=150).verdict is HuntVerdict.FOUND


@pytest.mark.parametrize("jobs", [1, 4])
def test_what_it_claims_to_have_covered_is_what_brute_force_lists(jobs):
    model = Model(lambda _: False, messages=2)
    search = model.hunt(kinds=("loss", "duplicate"), jobs=jobs)
    slots = [Slot(way, n) for way in ("forward", "return") for n in range(1, 6)]
    faults = [Fault(slot, kind) for slot in slots for kind in ("loss", "duplicate")]
    pairs = map(frozenset, itertools.combinations(faults, 2))
    both_hit = {pair for pair in pairs if len(exchange(pair, 2)[1]) == 2}
    losses = sum({kind for _, kind in pair} == {"loss"} for pair in both_hit)
    covered = search.plan.covered()
    assert both_hit <= set(model.tried)
    assert covered.singles == {"loss": (4, 4), "duplicate": (4, 4)}
    assert covered.loss_pairs == (losses, losses)
    assert covered.other_pairs == (len(both_hit) - losses,) * 2
    assert search.verdict is HuntVerdict.NOTHING_FOUND
    assert not (search.suspect or search.ran_out_of_time)
    assert len(set(model.tried)) == len(model.tried) - 2  # only the clean run is repeated


def test_it_keeps_to_its_budget_and_counts_only_what_it_ran():
    search = (model := Model(lambda _: False)).hunt(runs=40)
    singles = search.plan.covered().singles
    assert search.ran_out_of_time and len(model.tried) <= 40
    assert singles["loss"] == (20, 20)
    assert (singles["duplicate"].tried, singles["reorder"].tried) == (search.runs - 23, 0)


def test_a_program_that_always_fails_is_given_no_fault():
    search = (model := Model(lambda _: True)).hunt()
    assert search.verdict is HuntVerdict.FAILS_BY_ITSELF and not any(model.tried)


@pytest.mark.parametrize("chance", [0.02, 0.1, 0.3, 0.6])
def test_a_program_that_fails_by_chance_is_not_blamed_on_a_fault(chance):
    draw = random.Random(2).random
    searches = [Model(lambda _: draw() < chance).hunt() for _ in range(50)]
    verdicts = {search.verdict for search in searches}
    assert verdicts <= {HuntVerdict.FAILS_BY_ITSELF, HuntVerdict.ERRATIC}


def test_a_fault_that_breaks_it_half_the_time_is_blamed_with_the_true_count():
    turns = itertools.cycle([True, False])
    search = Model(lambda hits: (0, "return", "loss") in hits and next(turns)).hunt()
    assert search.verdict is HuntVerdict.FOUND
    assert search.suspect.failed_reruns == search.suspect.reruns // 2


def test_a_failure_beside_other_runs_that_does_not_come_again_hides_no_real_one():
    calls, bug = itertools.count(), needs((5, "return", "reorder"))
    search = Model(lambda hits: next(calls) == 8 or bug(hits)).hunt(jobs=4)
    assert (len(search.dismissed), search.jobs) == (1, 2)
    assert search.suspect.trial.faults == {Fault(Slot("return", 6), "reorder")}


def test_an_interruption_leaves_the_best_so_far():
    search = Model(needs((3, "forward", "loss"))).hunt(until=lambda status: "confirming" in status)
    assert search.suspect.trial.faults == {Fault(Slot("forward", 4), "loss")}
    assert search.verdict is HuntVerdict.SUSPECTED


@pytest.mark.parametrize(
    ("reruns", "verdict"),
    [
        ([False], HuntVerdict.SUSPECTED),
        ([False, False], HuntVerdict.ERRATIC),
        ([False, False, True], HuntVerdict.SUSPECTED),
    ],
)
def test_an_interrupted_hunt_does_not_blame_faults_that_have_only_passed_again(reruns, verdict):
    failures = [True, *reruns]
    search = Model(lambda hits: hits and failures.pop(0)).hunt(until=lambda _: not failures)
    assert search.verdict is verdict


def test_a_first_run_that_outlasts_the_budget_is_not_called_a_pass():
    search = FaultSearch(Plan(USUAL, 4, 1), budget_s=10, jobs=1, busy_jobs=1)
    assert search.advance({}, 0).start == [NO_FAULTS]
    assert search.advance({}, 9.9).start == []
    assert search.advance({}, 10) is None
    assert search.verdict is HuntVerdict.NEVER_ENDED


def after_the_clean_runs(**options):
    """A search that has spent 3 s on runs with no faults, and its first orders with faults."""
    model = Model(lambda _: False)
    search = FaultSearch(Plan(USUAL, 4, 1), budget_s=100, **options)
    orders = search.advance({}, 0)
    for second in (1, 2, 3):
        orders = search.advance({NO_FAULTS: model.run(NO_FAULTS)}, second)
    return search, orders


def test_runs_that_only_wait_make_room_for_more():
    search, orders = after_the_clean_runs(jobs=3, busy_jobs=2)
    assert len(orders.start) == 2
    assert [len(search.advance({}, second).start) for second in (4, 5, 9)] == [0, 1, 0]


def test_a_failure_ends_the_runs_that_could_find_nothing_smaller():
    search, orders = after_the_clean_runs(jobs=3, busy_jobs=3)
    first, *others = orders.start
    orders = search.advance({first: Trial(first, [], 1, "it failed")}, 4)
    assert (orders.start, orders.give_up) == ([], others)
    assert search.advance(dict.fromkeys(others), 4).start == [first]
