"""Runs a subject with one set of faults, on top of a scenario."""

import contextlib
import shutil
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from emulator.errors import InputError, RunError, print_warning
from emulator.hunting.faults import KINDS, LOSING, Faults, Trial
from emulator.hunting.subjects import SCRATCH, FailedError, GivenUpError, Stopwatch, Subject
from emulator.hunting.traffic import Sent, traffic_in
from emulator.link.settings import PacketChoice
from emulator.results.directory import read_summary
from emulator.scenario.change_tables import WAYS
from emulator.scenario.fates import LINK_FOLDERS
from emulator.scenario.resolve import prepare
from emulator.scenario.setup import Setup
from emulator.scenario.trace_table import TraceFiles

_SLOWDOWN = 3
"""A run with faults may take this many times as long as one without, besides its retries."""
_BACKOFF_S = 4
"""Doubled for each loss, it outlasts the retries of TCP (1, 2, 4 s), CoAP (3, 6 s) and dig."""
_HOLDS_MS = (10, 20, 50, 100, 200, 500)
"""The times for which a hunt may choose to hold a packet back."""
_HOLD_MARGIN = 1.5
"""A packet is held for at least this many times the gap to the next one."""
_MS_PER_S = 1000


@dataclass
class Calibration:
    """What the first runs, which have no faults, show about the program's pace."""

    slowest_s: float = 0.0
    hold_ms: int = _HOLDS_MS[0]
    """Long enough for the next packet to pass a held one, unless the program pauses there."""

    def learn(self, seconds: float, sent: Sequence[Sent]) -> None:
        """Take in a run: how long the program took, and its packets."""
        self.slowest_s = max(self.slowest_s, seconds)
        for way in WAYS:
            times_s = [one.time_s for one in sent if one.slot.direction == way]
            for earlier_s, later_s in pairwise(times_s):
                needed_ms = _HOLD_MARGIN * _MS_PER_S * (later_s - earlier_s)
                long_enough = [ms for ms in _HOLDS_MS if ms >= needed_ms]
                if long_enough:
                    self.hold_ms = max(self.hold_ms, long_enough[0])

    def limit_s(self, faults: Faults, setup: Setup) -> float:
        """How long a run with these faults may take before it counts as hung."""
        own_holds_s = [
            (link.rules.reorder_by or 0) / link.timebase.per_second for link in setup.directions
        ]
        hold_s = max(*own_holds_s, self.hold_ms / _MS_PER_S)
        held = sum(fault.kind == "reorder" for fault in faults)
        losses = sum(fault.kind in LOSING for fault in faults)
        retries_s = _BACKOFF_S * 2.0 ** max(losses, 1)
        return round(_SLOWDOWN * self.slowest_s + held * hold_s) + retries_s


class Trials:
    """Runs the subject with any set of faults, each time in a new folder in `workspace`.

    Several threads may call `run` at once. The runs that come before the first fault calibrate
    the later ones: they set the time limit, and how long to hold a packet back.

    Args:
        timeout_s: The time limit of every run, if the user gave one.
        first_limit_s: Otherwise, the limit of the runs that calibrate.
    """

    def __init__(
        self,
        subject: Subject,
        setup: Setup,
        workspace: Path,
        timeout_s: float | None,
        first_limit_s: float,
    ) -> None:
        self.uses_scratch = False
        """Whether any run has left a file in its scratch folder."""
        self.doubts_without_faults: list[str] | None = None
        """Those of the first run, which shows whether the scenario's own faults happen."""
        self.overloaded_runs = 0
        """In how many the emulator itself lost packets, beside the faults."""
        self._subject = subject
        self._setup = setup
        self._workspace = workspace
        self._timeout_s = timeout_s
        self._first_limit_s = first_limit_s
        self._calibration = Calibration()
        self._is_calibrated = False
        self._traces = TraceFiles()
        self._lock = threading.Lock()

    def run(self, faults: Faults, give_up: threading.Event) -> Trial | None:
        """Returns None if `give_up` was set before the run had ended."""
        if faults:
            self._is_calibrated = True
        try:
            return self._run(faults, give_up)
        except RunError as error:
            if not self._is_calibrated:
                raise
            # On a busy machine a link can fail, and one such run should not cost the whole hunt.
            print_warning(f"a run's link failed, so it is tried once more: {error}")
            return self._run(faults, give_up)

    def _run(self, faults: Faults, give_up: threading.Event) -> Trial | None:
        folder = Path(tempfile.mkdtemp(dir=self._workspace))
        start = time.monotonic()
        setup = self.setup_with(faults)
        stopwatch = Stopwatch(self._limit_s(faults), give_up)
        trial = Trial(faults, slots=(), seconds=0)
        try:
            self._subject.run(setup, folder, stopwatch)
        except GivenUpError:
            return None
        except FailedError as failed:
            trial = replace(
                trial,
                failure=failed.failure,
                limit_s=failed.limit_s,
                error=failed.error,
                folder=folder,
            )
        sent = traffic_in(folder, setup)
        self._note_doubts(folder)
        if any((folder / SCRATCH).glob("*")):
            self.uses_scratch = True
        if not trial.failure:
            shutil.rmtree(folder, ignore_errors=True)
        if not self._is_calibrated:
            self._calibration.learn(stopwatch.longest_s, sent)
        return replace(trial, slots=[one.slot for one in sent], seconds=time.monotonic() - start)

    def _note_doubts(self, folder: Path) -> None:
        """Later runs' own doubts are no news, since a fault often ends an exchange early."""
        with contextlib.suppress(InputError):  # a server failed before the link began
            summaries = [read_summary(folder / name) for name in LINK_FOLDERS.values()]
            if self.doubts_without_faults is None:
                self.doubts_without_faults = summaries[0].get("doubts", [])
            if any(summary.get("missed_packets") for summary in summaries):
                self.overloaded_runs += 1

    def _limit_s(self, faults: Faults) -> float:
        if self._timeout_s is not None:
            return self._timeout_s
        if not self._is_calibrated:
            return self._first_limit_s
        return self._calibration.limit_s(faults, self._setup)

    def changes(self, faults: Faults) -> dict[str, Any]:
        """The changes to the scenario, by dotted key, that add the faults to it.

        The scenario's own shares and lists stay, beside the faults.
        """
        links = self._setup.directions
        changes: dict[str, Any] = {}
        for way, table, link in zip(WAYS, LINK_FOLDERS, links, strict=True):
            for kind in KINDS:
                numbers = {
                    fault.slot.number
                    for fault in faults
                    if fault.kind == kind and fault.slot.direction == way
                }
                if numbers:
                    changes[f"{table}.{kind}"] = _with_packets(getattr(link.rules, kind), numbers)
        has_its_own_hold = any(
            link.rules.reorder_by or link.rules.reorder.share or link.rules.reorder.packets
            for link in links
        )
        if not has_its_own_hold and any(fault.kind == "reorder" for fault in faults):
            changes["link.reorder_by"] = f"{self._calibration.hold_ms}ms"
        return changes

    def setup_with(self, faults: Faults) -> Setup:
        with self._lock:  # resolving may import a user's file
            scenario = self._setup.scenario.replace(self.changes(faults))
            return prepare(scenario, tunnel=True, traces=self._traces)


def _with_packets(own: PacketChoice, numbers: set[int]) -> list[str | int]:
    """A setting as a scenario spells it, such as ["1%", 3, 7], with these packets added."""
    shares = [f"{own.share * 100:.12g}%"] if own.share else []
    return [*shares, *sorted(numbers | own.packets)]
