"""Carries out the runs that a search orders, and keeps its time.

Runs take place on other threads, so Ctrl-C never lands in the middle of one.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from emulator.hunting.faults import Faults, Trial
from emulator.hunting.search import FaultSearch, Outcomes

Run = Callable[[Faults, threading.Event], Trial | None]
"""Runs the program with these faults. Once the event is set, it gives up soon and returns None."""
Progress = Callable[[float, str], None]
"""Is given the share of the budget that is spent, and what the hunt is doing."""

_LOOK_S = 0.1
"""The longest that the search goes without hearing the time."""


class _PooledRun(NamedTuple):
    """A run that has been handed to a thread."""

    future: Future[Trial | None]
    give_up: threading.Event


class TrialPool:
    """The threads on which the runs of one search take place."""

    def __init__(self, search: FaultSearch, run: Run) -> None:
        self.seconds = 0.0
        """How long `run_search` took."""
        self._search = search
        self._run = run
        self._executor = ThreadPoolExecutor(search.jobs, "jamlink hunt")
        self._running: dict[Faults, _PooledRun] = {}

    def run_search(self, progress: Progress) -> None:
        """Follow the search's orders until it is over. However this ends, no run is left going."""
        start = time.monotonic()
        outcomes: Outcomes = {}
        try:
            while True:
                spent_s = time.monotonic() - start
                orders = self._search.advance(outcomes, spent_s)
                if orders is None:
                    return
                for faults in orders.give_up:
                    self._running[faults].give_up.set()
                for faults in orders.start:
                    self._start(faults)
                progress(spent_s / self._search.budget_s, orders.status)
                outcomes = self._collect()
        finally:
            for one in self._running.values():
                one.give_up.set()
            self._executor.shutdown()
            self.seconds = time.monotonic() - start

    def _start(self, faults: Faults) -> None:
        give_up = threading.Event()
        future = self._executor.submit(self._run, faults, give_up)
        self._running[faults] = _PooledRun(future, give_up)

    def _collect(self) -> Outcomes:
        """Wait a moment, and return the runs that have ended. Raises whatever a run raised."""
        done = wait([one.future for one in self._running.values()], _LOOK_S, FIRST_COMPLETED).done
        ended = [faults for faults, one in self._running.items() if one.future in done]
        return {faults: self._running.pop(faults).future.result() for faults in ended}
