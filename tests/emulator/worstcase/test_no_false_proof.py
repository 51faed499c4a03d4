"""Policies that are not what they seem get no bound that is too high."""

import enum
import itertools
import random
from collections import namedtuple
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
import pytest

import jamlink
from emulator.policy.machine import FiniteForm
from emulator.worstcase.prove import certificate_check, trials
from emulator.worstcase.prove.proof import Prover, cause_of
from emulator.worstcase.prove.states import identity
from tests.emulator.worstcase.test_prove import chosen_of, target_of

Warm, Bold = namedtuple("Warm", "sent"), namedtuple("Bold", "sent")
Mood = enum.IntEnum("Mood", "WARM")
TARGET = target_of("shortest-first", [1, 4])


@dataclass(frozen=True)
class Hidden:
    bold: bool = field(compare=False, repr=False)


class Box:
    def __init__(self):
        self.turns, self.itself = 0, self


def send(waiting, bold=False):
    """Shortest first, whose worst case on 1, 4 is 1/5; or if bold, longest first, which has 0."""
    present = [length for length, count in waiting.items() if count]
    return present[-bool(bold)] if present else jamlink.IDLE


def prover_of(step, start=None):
    chosen = replace(chosen_of(TARGET), policy=jamlink.finite_state(start=start)(step))
    return Prover(replace(chosen, built_in=False), TARGET.lengths)


@pytest.mark.parametrize(
    ("warm", "bold"),
    [
        (Warm(0), Bold(0)),
        (0, False),
        (0.0, -0.0),
        (1, Mood.WARM),
        ((1, (0,)), (1, (False,))),
        (frozenset([0]), frozenset([False])),
        (Hidden(False), Hidden(True)),
        (object(), object()),
        (Box(), Box()),
    ],
)
def test_states_that_look_alike_are_kept_apart_by_the_search_and_the_checker(warm, bold):
    turning = prover_of(lambda state, waiting: (send(waiting, state is bold), bold), warm)
    assert turning.lower_bound(Fraction(1))[0].ratio == 0
    steady = prover_of(lambda state, waiting: (send(waiting), state), warm)
    certificate = steady.lower_bound(Fraction(1))[0]
    assert certificate.ratio == Fraction(1, 5)
    assert certificate_check.fault(certificate, turning.machine, Fraction(1))


def test_states_that_are_built_alike_are_one():
    def build():
        return Warm(Hidden(True)), frozenset([b"x"]), Fraction(1, 3), np.int64(2), send, Mood.WARM

    assert identity(build()) == identity(build())


@pytest.mark.parametrize(
    "draw", [random.random, random.Random(1).random, np.random.default_rng(1).random]
)
def test_a_step_that_draws_is_refused_even_if_it_never_acts_on_it(draw):
    with pytest.raises(jamlink.InputError, match=r"not a function.*draws on `(draw|random)`"):
        prover_of(lambda state, waiting: (send(waiting, draw() < 1e-12), state))


def test_a_step_with_a_memory_of_its_own_is_refused():
    calls, turns = 0, itertools.count()

    def counts_its_calls(state, waiting):
        nonlocal calls
        calls += 1
        return send(waiting, calls > 10**9), state

    def changes_its_state(box, waiting):
        box.turns = 1
        return send(waiting), box

    for step, evidence in {
        counts_its_calls: "draws on `calls`",
        changes_its_state: "changes its state in place",
        lambda s, waiting: (send(waiting, random.random() < 1e-12), s): "draws on `random`",
        lambda s, waiting: (send(waiting, np.random.rand() < 1e-12), s): "draws on `np`",
        lambda s, waiting: (send(waiting, next(turns) > 11), s): r"gave \(1, .* later \(4, ",
    }.items():
        with pytest.raises(jamlink.InputError, match=f"not a function.*{evidence}"):
            prover_of(step, Box())


def test_a_state_that_keeps_growing_is_refused():
    with pytest.raises(jamlink.InputError, match=r"states do not end.*after \(\), \(None,\), "):
        prover_of(lambda log, waiting: (send(waiting), (*log, send(waiting))), ())


def test_a_witness_that_departs_from_the_graph_leaves_no_proof(tmp_path):
    @jamlink.policy(lengths="known")
    def impostor(queue):
        while True:
            yield queue.waiting[-1] if queue else jamlink.IDLE

    impostor.finite_form = FiniteForm(lambda state, waiting: (send(waiting), state))
    with pytest.raises(jamlink.RunError, match=r"the witness, attempt 1 was length 4.*length 1"):
        jamlink.prove(impostor, lengths=[1, 4], out="proof")
    assert not list(tmp_path.rglob("*.npz"))


def test_random_runs_refute_a_false_bound_and_a_false_table():
    prover = Prover(chosen_of(TARGET), TARGET.lengths)
    certificate = prover.lower_bound(Fraction(1))[0]
    trials.confirm(prover.situations, TARGET, certificate)
    with pytest.raises(jamlink.RunError, match=r"a random pattern.*under the bound of 9/10"):
        trials.confirm(prover.situations, TARGET, replace(certificate, ratio=Fraction(9, 10)))
    with pytest.raises(jamlink.RunError, match=r"a random pattern, attempt .* the proof predicts"):
        trials.confirm(prover.situations, target_of("longest-first", [1, 4]), certificate)


def test_a_bound_of_0_and_an_open_bracket_have_their_causes():
    prover = prover_of(lambda state, waiting: (send(waiting, bold=True), state), "bold")
    cause = cause_of(prover.situations, 0, 0, prover.lower_bound(Fraction(1))[1])
    assert "break every attempt" in cause and "in state 'bold'" in cause and "length 4," in cause
    assert "bounds differ" in cause_of(prover.situations, Fraction(1, 3), Fraction(1, 2), [])
