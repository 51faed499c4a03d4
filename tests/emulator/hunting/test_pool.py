"""The pool, with runs that are plain functions."""

import threading

import pytest

from emulator.errors import RunError
from emulator.hunting.faults import Fault, Slot, Trial
from emulator.hunting.plan import Plan
from emulator.hunting.pool import TrialPool
from emulator.hunting.search import FaultSearch, HuntVerdict
from tests.integration.processes import PATIENCE

SLOTS = [Slot("forward", 1), Slot("return", 1)]
LOST_REPLY = {Fault(SLOTS[1], "loss")}


class Program:
    """With its request lost, it waits until it is given up. A lost reply calls `on_lost_reply`."""

    def __init__(self, on_lost_reply):
        self.search = FaultSearch(Plan(["loss"], 1, 1), budget_s=PATIENCE, jobs=2, busy_jobs=2)
        self.was_given_up = False
        self._on_lost_reply = on_lost_reply
        self._is_waiting = threading.Event()

    def run(self, faults, give_up):
        if not faults:
            return Trial(faults, SLOTS, 1)
        if faults == LOST_REPLY:
            assert self._is_waiting.wait(PATIENCE)
            return Trial(faults, SLOTS, 1, self._on_lost_reply())
        self._is_waiting.set()
        self.was_given_up = give_up.wait(PATIENCE)
        return None

    def hunt(self):
        TrialPool(self.search, self.run).run_search(lambda *_: None)


def test_runs_take_place_side_by_side_and_one_that_is_not_needed_is_given_up():
    program = Program(lambda: "it failed")
    program.hunt()
    assert program.was_given_up
    assert program.search.verdict is HuntVerdict.FOUND
    assert program.search.suspect.trial.faults == LOST_REPLY


def test_an_error_in_one_run_is_raised_once_the_others_have_ended():
    def break_the_link():
        raise RunError("the jammer vanished")

    program = Program(break_the_link)
    with pytest.raises(RunError, match="vanished"):
        program.hunt()
    assert program.was_given_up
