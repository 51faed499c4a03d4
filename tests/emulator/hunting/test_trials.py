"""What each run of a hunt is given: its link and its time limit. No link is opened."""

import threading

import pytest

from emulator.hunting.faults import NO_FAULTS, Fault, Slot
from emulator.hunting.traffic import Sent
from emulator.hunting.trials import Calibration, Trials
from emulator.runs.defaults import prepare_network

FIRST_LIMIT_S = 30


class Recorder:
    """A subject that takes 2 s by its stopwatch, and keeps what its latest run was given."""

    def run(self, setup, folder, stopwatch):
        self.setup = setup
        self.limit_s = stopwatch.limit_s
        stopwatch.longest_s = 2


def faults_of(*kinds, way="forward"):
    """One of each kind, on the first packets."""
    return frozenset(Fault(Slot(way, number), kind) for number, kind in enumerate(kinds, 1))


@pytest.fixture
def given_to(tmp_path):
    def run(faults, timeout_s=None, **link):
        subject = Recorder()
        trials = Trials(
            subject, prepare_network(None, link, {}), tmp_path, timeout_s, FIRST_LIMIT_S
        )
        for each in (NO_FAULTS, faults):
            trials.run(each, threading.Event())
        return subject

    return run


@pytest.mark.parametrize(
    ("kinds", "retries_s"),
    [
        (["duplicate"], 8),
        (["loss"], 8),
        (["loss", "duplicate"], 8),
        (["loss"] * 2, 16),
        (["loss", "corrupt"], 16),
        (["loss"] * 3, 32),
        (["loss"] * 4, 64),
    ],
)
def test_the_time_limit_doubles_with_each_loss_after_the_first(given_to, kinds, retries_s):
    assert given_to(faults_of(*kinds)).limit_s == 3 * 2 + retries_s


def test_the_time_limit_allows_for_each_packet_that_is_held(given_to):
    assert given_to(faults_of("reorder", "reorder"), reorder_by="5s").limit_s == 3 * 2 + 2 * 5 + 8


def test_the_first_runs_have_a_limit_of_their_own_and_a_timeout_overrules_all(given_to):
    assert given_to(NO_FAULTS).limit_s == FIRST_LIMIT_S
    assert given_to(NO_FAULTS, timeout_s=3).limit_s == 3
    assert given_to(faults_of("loss", "loss"), timeout_s=3).limit_s == 3


@pytest.mark.parametrize("kind", ["loss", "duplicate", "reorder", "corrupt"])
def test_the_scenarios_own_lists_and_shares_stay_beside_the_faults(given_to, kind):
    faults = faults_of(kind) | faults_of(kind, kind, way="return")
    forward, back = given_to(faults, **{kind: ["2.5%", 7], f"return_{kind}": [9]}).setup.directions
    assert getattr(forward.rules, kind) == (0.025, {1, 7})
    assert getattr(back.rules, kind) == (0, {1, 2, 9})


def test_a_fault_in_one_direction_leaves_the_other_as_it_was(given_to):
    forward, back = given_to(faults_of("loss"), loss=["1%", 7]).setup.directions
    assert forward.rules.loss == (0.01, {1, 7})
    assert back.rules.loss == given_to(NO_FAULTS, loss=["1%", 7]).setup.returning.rules.loss


@pytest.mark.parametrize(
    ("times_s", "hold_ms"),
    [([0], 10), ([0, 0.03], 50), ([0, 0.04], 100), ([0, 0.01, 5], 20)],
)
def test_a_packet_is_held_until_the_next_has_passed_but_not_through_a_pause(times_s, hold_ms):
    calibration = Calibration()
    sent = [Sent(time_s, Slot("forward", n), 1, None) for n, time_s in enumerate(times_s, 1)]
    calibration.learn(1, sent)
    assert calibration.hold_ms == hold_ms
