import functools
import itertools
import json
import math
from collections import deque
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jamlink
from emulator.link.packet import Packet
from emulator.link.queue import MutableQueue
from emulator.optimum.bracket import find_bracket
from emulator.policy.scheduler import Scheduler
from emulator.results.result import history_of
from emulator.scenario.plugins import choose_policy, installed, load
from emulator.worstcase.attack.verdict import reach_verdict
from emulator.worstcase.patterns.pattern import Target
from emulator.worstcase.patterns.scoring import Scorer
from emulator.worstcase.prove import certificate_check
from emulator.worstcase.prove.certificate import Certificate
from emulator.worstcase.prove.proof import Prover, machine_of
from jamlink import Outcome, WorstCases
from tests.helpers import ROOT, cli, cli_json, play

ROWS = [json.loads(line) for line in (ROOT / "tests/data/worst-cases.jsonl").open()]


def target_of(name, lengths, speedup=1, **parameters):
    return Target({"name": name, **parameters}, tuple(lengths), Fraction(speedup))


def chosen_of(target):
    return choose_policy(target.policy, target.lengths, target.timebase)


def proof_of(*arguments, **parameters):
    target = target_of(*arguments, **parameters)
    return Prover(chosen_of(target), target.lengths).prove(target)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(map(str, row.values())))
def test_the_bounds_of_an_independent_prover_are_met_by_a_witness(row):
    proof = proof_of(row["policy"], row["lengths"], row["speedup"])
    assert (proof.cause is None) == (proof.lower > 0)
    assert proof.lower == proof.upper == Fraction(row["at_least"])
    played = proof.witness.simulate()
    assert played.relative_throughput.upper == pytest.approx(proof.upper, abs=0.01)


MACHINES = [
    ("shortest-first", [1, 2, 5], {}),
    ("longest-first", [1, 2, 5], {}),
    ("greedy", [1, 2, 6], {}),
    ("greedy", [2, 4, 8, 16], {}),
    ("greedy-cover", [2, 3, 7], {}),
    ("greedy-cover", [3, 5, 8, 9], {}),
    ("mgreedy", [1, 2, 3], {"c": 1}),
    ("mgreedy", [2, 5], {"c": 2}),
    ("prudent", [1, 2, 4, 8], {}),
    ("prudent-printed", [1, 2, 8], {}),
    ("prudent-printed", [1, 3, 6], {}),
    ("prudent-greedy", [2, 3, 7], {}),
    ("prudent-greedy", [1, 2, 8], {}),
    ("prudent-greedy-div", [1, 2, 4, 8], {}),
    ("sl-preamble", [2, 7], {}),
    ("csl-preamble", [2, 7], {"short_load": 0.1}),
    ("csl-preamble", [2, 7], {"short_load": 0.9}),
]


def test_every_machine_is_held_equal_to_its_policy_below():
    finite = {name for name in installed("policies") if load("policies", name).finite_form}
    assert {name for name, _, _ in MACHINES} == finite


def generators_choice(chosen, target, history):
    """`history` has, for each turn, the outcome and the counts."""
    queue, numbers = MutableQueue(target.lengths, target.timebase), itertools.count()
    scheduler = Scheduler(chosen, queue)
    for outcome, counts in history:
        for length, count in zip(target.lengths, counts, strict=True):
            while queue.count(length) > count:
                queue.remove(queue.lines[length][0])
            while queue.count(length) < count:
                queue.add(Packet(next(numbers), 0, length))
        choice = scheduler.decide(0, outcome)
    return getattr(choice, "length", None)


@pytest.mark.parametrize(("name", "lengths", "parameters"), MACHINES)
def test_a_machine_chooses_as_its_policy_does_in_every_reachable_state(name, lengths, parameters):
    """Every transition is tried too, and counts go one beyond the caps."""
    target = target_of(name, lengths, **parameters)
    chosen = chosen_of(target)
    machine, kinds = machine_of(chosen, target.lengths), range(len(lengths))
    todo, seen = deque([(machine.start, [(Outcome(False, False), (0,) * len(lengths))])]), set()
    while todo:
        state, history = todo.popleft()
        outcome, counts = history[-1]
        step = machine.step(state, tuple(map(min, counts, machine.caps)))
        assert generators_choice(chosen, target, history) == step.length, history
        if (state, counts) in seen:
            continue
        seen.add((state, counts))
        for j in (j for j in kinds if counts[j] <= machine.caps[j]):
            more = tuple(n + (i == j) for i, n in enumerate(counts))
            todo.append((state, [*history[:-1], (outcome, more)]))
        sent = step.length is not None
        left = tuple(n - (length == step.length) for length, n in zip(lengths, counts, strict=True))
        after_tie = machine.start if machine.per_phase else step.then
        todo.append((step.then, [*history, (Outcome(sent, False), left)]))
        todo.append((after_tie, [*history, (Outcome(sent, True), left)]))
        if sent:
            todo.append((step.if_jammed, [*history, (Outcome(False, True), counts)]))
    assert len(seen) >= math.prod(cap + 2 for cap in machine.caps)


@pytest.fixture(scope="module")
def proven():
    target = target_of("prudent-greedy", [3, 5, 8], "3/2")
    prover = Prover(chosen_of(target), target.lengths)
    certificate = prover.lower_bound(target.speedup)[0]
    assert certificate_check.fault(certificate, prover.machine, target.speedup) is None
    return certificate, prover.machine, target.speedup


def test_a_certificate_for_a_higher_ratio_is_rejected(proven):
    certificate, *rest = proven
    higher = certificate.ratio + Fraction(1, 100)
    assert "lower ratio" in certificate_check.fault(replace(certificate, ratio=higher), *rest)
    stages = [replace(stage, ratio=max(stage.ratio, higher)) for stage in certificate.stages]
    assert "gains" in certificate_check.fault(
        Certificate(higher, certificate.states, stages), *rest
    )


def test_a_tampered_stage_is_rejected(proven):
    certificate, *rest = proven
    last = certificate.stages[-1]
    lowered = last.heights.copy()
    lowered[np.unravel_index(lowered.argmax(), lowered.shape)] -= 1
    for changes in (
        {"heights": lowered},
        {"heights": np.zeros_like(lowered)},
        {"heights": last.heights[:, :1]},
        {"heights": last.heights + np.nan},
        {"heights": last.heights + 2**62},
        {"heights": last.heights[1:], "situations": last.situations[1:]},
    ):
        stages = [*certificate.stages[:-1], replace(last, **changes)]
        assert certificate_check.fault(replace(certificate, stages=stages), *rest), changes
    assert certificate_check.fault(replace(certificate, stages=certificate.stages[:-1]), *rest)


def test_a_certificate_does_not_serve_another_policy_or_speed(proven):
    certificate, machine, speedup = proven
    other = machine_of(chosen_of(target_of("longest-first", machine.lengths)), machine.lengths)
    assert certificate_check.fault(certificate, other, speedup)
    assert certificate_check.fault(certificate, machine, Fraction(1, 2))


PROVEN = [
    ("prudent", (1, 2, 8), 2),
    ("prudent-greedy", (3, 5, 8), 3),
    ("prudent-greedy-div", (1, 2, 8), 2),
    ("greedy", (1, 4), 2),
    ("sl-preamble", (2, 5), 1),
]


remembered_proof_of = functools.cache(proof_of)


@settings(max_examples=40)
@given(st.sampled_from(PROVEN), st.data())
def test_no_repeated_random_round_falls_below_a_proven_bound(subject, data):
    name, lengths, speedup = subject
    proof, period = remembered_proof_of(*subject), data.draw(st.integers(2, 24))
    time = st.integers(0, period - 1)
    arrivals = data.draw(
        st.lists(st.tuples(time, st.sampled_from(lengths)), min_size=3, max_size=12)
    )
    jams, end = data.draw(st.lists(time, min_size=1, max_size=3)), 300 * period
    case = {
        "lengths": lengths,
        "speedup": speedup,
        "arrivals": [(at + t, n) for at in range(0, end, period) for t, n in arrivals],
        "jams": [at + t for at in range(0, end, period) for t in jams],
        "duration": 2 * end,
    }
    case["jams"] += range(end, 2 * end, data.draw(st.sampled_from(lengths)))
    result = play(case, name)
    optimum = find_bracket(history_of(result), 0).lower
    assert result.delivered_bytes >= proof.lower * optimum - proof.constant_bytes


def test_no_attack_falls_below_a_proven_bound():
    target, proof = target_of("greedy-cover", [3, 5, 8]), proof_of("greedy-cover", [3, 5, 8])
    sizes = reach_verdict(Scorer(target), 1, seed=1, jobs=1, on_progress=lambda *_: None).sizes
    assert sizes
    for size in sizes:
        assert size.delivered_bytes >= proof.lower * size.optimum_bytes - proof.constant_bytes


OWN = """
import jamlink

@jamlink.finite_state(start=0, per_phase=True)
def wary(streak, waiting, *, after: int = 2):
    lengths = [length for length, count in waiting.items() if count]
    if not lengths:
        return jamlink.IDLE, streak
    return lengths[0] if streak < after else lengths[-1], min(streak + 1, after)

@jamlink.finite_state()
def hoarder(state, waiting):
    return (1 if waiting[1] else jamlink.IDLE), state

@jamlink.finite_state(start=0)
def counting(sent, waiting):
    return (1, sent + 1) if waiting[1] else (jamlink.IDLE, sent)

@jamlink.finite_state()
def careless(state, waiting):
    return 4, state

def plain(queue):
    yield None
"""


def test_ones_own_policy_is_proved_and_its_witness_runs():
    Path("mine.py").write_text(OWN)
    subject = "--policy=mine.py:wary", "--lengths=1,4", "--set=policy.after=4"
    found = cli_json("prove", *subject, "--out=proof")
    # In the rounds of claim-2 its streak never reaches 4, so it does as shortest-first does.
    assert found["worst_case"] == {"lower": "1/5", "upper": "1/5"}
    replay = cli_json("simulate", found["scenario"], "--optimum-budget=0")
    assert replay["digest"] == jamlink.load_run("proof").digest
    assert found["witness_relative_throughput"] == pytest.approx(
        Fraction(found["worst_case"]["upper"]), abs=0.01
    )
    assert cli_json("prove", *subject, "--check=proof") == {"lower": found["worst_case"]["lower"]}
    assert "is rejected" in cli("prove", *subject[:2], "--check=proof", status=1).stderr
    Path("proof/certificate.npz").write_bytes(Path("proof/certificate.npz").read_bytes()[:-40])
    assert "damaged" in cli("prove", *subject, "--check=proof", status=2).stderr


def test_a_policy_that_idles_on_a_plentiful_length_has_no_guarantee():
    Path("mine.py").write_text(OWN)
    proof = proof_of("mine.py:hoarder", [1, 4])
    assert proof.lower == proof.upper == 0
    assert "idles while packets wait: in state None, with 1 or more of length 4" in proof.cause


@pytest.mark.parametrize(
    ("name", "lengths", "parameters", "problem"),
    [
        ("fifo", [1, 4], {}, "order of the packets.*jamlink attack"),
        ("mgreedy", [1, 4], {}, r"--set policy\.c=.*jamlink attack"),
        ("greedy", [1, 4], {"flush_after": "1ms"}, "goes by the clock"),
        ("mine.py:plain", [1, 4], {}, "finite_state.*jamlink attack"),
        ("mine.py:counting", [1, 4], {}, "states do not end.* after 0, 1, 2 it came to"),
        ("mine.py:careless", [1, 4], {}, "chose length 4 from {1: 0, 4: 0}"),
        ("prudent-greedy", [1, 40, 576, 1500], {}, "too large.*coarser ones, such as 1,4,8"),
    ],
)
def test_what_cannot_be_proved_is_told_why(name, lengths, parameters, problem):
    Path("mine.py").write_text(OWN)
    with pytest.raises(jamlink.JamlinkError, match=problem):
        proof_of(name, lengths, **parameters)


def test_exact_is_said_only_where_the_two_ends_meet():
    done = cli("prove", "--policy=prudent-printed", "--lengths=1,2,8", "--speedup=1/2,2,3")
    assert "5/9 = 0.5556, exact" in done.stdout
    assert done.stdout.count("CONTRADICTS") == 1
    assert Path(done.stdout.split()[-1]).read_bytes().startswith(b"\x89PNG")
    found = cli_json("prove", "--policy=greedy", "--lengths=1,4")
    found |= {"worst_case": {"lower": "1/3", "upper": "1/2"}, "exact": False}
    assert WorstCases([found], [])[0]["worst_case"] == "between 1/3 = 0.3333 and 1/2 = 0.5000"
