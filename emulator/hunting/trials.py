"""Runs a subject with one set of faults, on top of a scenario."""

import contextlib
import shutil
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from emulator.errors import InputError, RunError, print_warning
from emulator.hunting.faults import KINDS, LOSING, Faults, Trial
from emulator.hunting.subjects import SCRATCH, FailedError, GivenUpError, Stopwatch, Subject
from emulator.hunting.traffic import Sent, traffic_in
from emulator.results.directory import read_summary
from emulator.scenario.change_tables import WAYS
from emulator.scenario.fates import LINK_FOLDERS
from emulator.scenario.resolve import prepare
from emulator.scenario.setup import Setup

_SLOWDOWN = 3
_BACKOFF_S = 4
"""Doubled for each loss, it outlasts the retries of TCP (1, 2, 4 s), CoAP (3, 6 s) and dig."""
_HOLDS_MS = (10, 20, 50, 100, 200, 500)


class Trials:
    """The runs that come before the first fault set the time limit, and how long to hold a packet.

    Each run has a folder in `workspace`. With no `timeout_s`, those first have `first_limit_s`.
    """

    def __init__(
        self,
        subject: Subject,
        setup: Setup,
        workspace: Path,
        timeout_s: float | None,
        first_limit_s: float,
    ) -> None:
        self.subject, self.setup = subject, setup
        self._workspace, self._timeout_s = workspace, timeout_s
        self._slowest_s, self._hold_ms, self._is_calibrated = 0.0, _HOLDS_MS[0], False
        self._first_limit_s = first_limit_s
        self.uses_scratch = False
        self.doubts_without_faults: list[str] | None = None
        """Those of the first run, which shows whether the scenario's own faults happen."""
        self.overloaded_runs = 0
        """In which the emulator itself lost packets, beside the faults."""
        self._lock = threading.Lock()

    def run(self, faults: Faults, give_up: threading.Event) -> Trial | None:
        self._is_calibrated |= bool(faults)
        try:
            return self._run(faults, give_up)
        except RunError as error:
            if not self._is_calibrated:
                raise
            # On a busy machine a link can fail, and one such run should not cost the whole hunt.
            print_warning(f"a run's link failed, so it is tried once more: {error}")
            return self._run(faults, give_up)

    def _run(self, faults: Faults, give_up: threading.Event) -> Trial | None:
        folder, start = Path(tempfile.mkdtemp(dir=self._workspace)), time.monotonic()
        setup, stopwatch = self.setup_with(faults), Stopwatch(self._limit_s(faults), give_up)
        trial = Trial(faults, (), 0)
        try:
            self.subject.run(setup, folder, stopwatch)
        except GivenUpError:
            return None
        except FailedError as failed:
            trial = replace(trial, folder=folder, **vars(failed))
        sent = traffic_in(folder, setup)
        self._note_doubts(folder)
        self.uses_scratch |= any((folder / SCRATCH).glob("*"))
        if not trial.failure:
            shutil.rmtree(folder, ignore_errors=True)
        if not self._is_calibrated:
            self._slowest_s = max(self._slowest_s, stopwatch.longest_s)
            self._hold_ms = max(self._hold_ms, _hold_ms(sent))
        return replace(trial, slots=[one.slot for one in sent], seconds=time.monotonic() - start)

    def _note_doubts(self, folder: Path) -> None:
        """Later runs' own doubts are no news, since a fault often ends an exchange early."""
        with contextlib.suppress(InputError):  # a server failed before the link began
            summaries = [read_summary(folder / name) for name in LINK_FOLDERS.values()]
            if self.doubts_without_faults is None:
                self.doubts_without_faults = summaries[0].get("doubts", [])
            self.overloaded_runs += any(summary.get("missed_packets") for summary in summaries)

    def _limit_s(self, faults: Faults) -> float:
        if self._timeout_s is not None or not self._is_calibrated:
            return self._timeout_s or self._first_limit_s
        losses = sum(fault.kind in LOSING for fault in faults)
        held_s = sum(fault.kind == "reorder" for fault in faults) * self._hold_s
        return round(_SLOWDOWN * self._slowest_s + held_s) + _BACKOFF_S * 2.0 ** max(losses, 1)

    @property
    def _hold_s(self) -> float:
        links = self.setup.directions
        own = max((one.rules.reorder_by or 0) / one.timebase.per_second for one in links)
        return max(own, self._hold_ms / 1000)

    def changes(self, faults: Faults) -> dict[str, Any]:
        """By dotted key. The scenario's own shares and lists stay, beside the faults."""
        changes: dict[str, Any] = {}
        for way, table, link in zip(WAYS, LINK_FOLDERS, self.setup.directions, strict=True):
            for kind in KINDS:
                if numbers := {n for (to, n), what in faults if (to, what) == (way, kind)}:
                    share, listed = getattr(link.rules, kind)
                    shares = [f"{share * 100:.12g}%"] if share else []
                    changes[f"{table}.{kind}"] = [*shares, *sorted(numbers | listed)]
        rules = [link.rules for link in self.setup.directions]
        has_its_own = any(one.reorder_by or any(one.reorder) for one in rules)
        if not has_its_own and any(fault.kind == "reorder" for fault in faults):
            changes["link.reorder_by"] = f"{self._hold_ms}ms"
        return changes

    def setup_with(self, faults: Faults) -> Setup:
        with self._lock:  # resolving may import a user's file
            return prepare(self.setup.scenario.replace(self.changes(faults)), tunnel=True)


def _hold_ms(sent: Sequence[Sent]) -> int:
    """Long enough for the next packet to pass a held one, unless the program pauses there."""
    times = ([one.time_s for one in sent if one.slot.direction == way] for way in WAYS)
    needed = (1500 * (later - earlier) for each in times for earlier, later in pairwise(each))
    return max((next((ms for ms in _HOLDS_MS if ms >= one), 0) for one in needed), default=0)
