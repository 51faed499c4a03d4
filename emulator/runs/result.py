"""A finished run, in memory or read from its directory."""

import contextlib
import os
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.errors import InputError, RunError
from emulator.record import summary as summaries
from emulator.record.directory import read_summary, write_summary
from emulator.record.recorder import Recorder
from emulator.record.rows import HEADERS, read_rows
from emulator.record.trace import END, Rows, Trace
from emulator.scenario.keys import BadKeyError
from emulator.scenario.scenario import Scenario
from emulator.scenario.setup import timebase_of

_ATTEMPT = [("start", "f8"), ("end", "f8"), ("packet", "i8"), ("length", "i8"), ("delivered", "?")]


class Bounds(NamedTuple):
    """A figure that lies between these two; it is exact where they meet."""

    lower: float
    upper: float


class Result:
    """A run's figures and events. Arrays have named columns, with times in seconds."""

    def __init__(
        self,
        summary: dict[str, Any],
        scenario: Scenario,
        directory: Path | None,
        trace: Trace | None = None,
    ) -> None:
        self.summary = summary
        """All that summary.json holds."""
        self.scenario = scenario
        """Complete, with its seed."""
        self.directory = directory
        if trace is not None:
            self._trace = trace

    @property
    def ok(self) -> bool:
        """Whether the run was complete and met its `[expect]` table."""
        return bool(self.summary["complete"] and not self.summary["failures"])

    @property
    def digest(self) -> str:
        """Equal for two runs exactly if they made the same attempts."""
        return str(self.summary["digest"])

    @property
    def delivered_bytes(self) -> int:
        return int(self.summary["delivered_bytes"])

    @property
    def optimum(self) -> Bounds | None:
        """In bytes; None if the run was cut short."""
        return Bounds(**found) if (found := self.summary["optimum"]) else None

    @property
    def relative_throughput(self) -> Bounds | None:
        """None if there is no optimum, or if it is 0 and a faster sender delivered something."""
        return Bounds(**found) if (found := self.summary["relative_throughput"]) else None

    @property
    def arrivals(self) -> NDArray[np.void]:
        """time, length. A packet's number is its index."""
        return self._table(self._trace.arrivals, [("time", "f8"), ("length", "i8")])

    @property
    def jams(self) -> NDArray[np.void]:
        """start, end"""
        return self._table(self._trace.jams, [("start", "f8"), ("end", "f8")])

    @property
    def attempts(self) -> NDArray[np.void]:
        """start, end, packet, length, delivered"""
        return self._table(self._trace.attempts, _ATTEMPT)

    @property
    def optimum_schedule(self) -> NDArray[np.void]:
        """The attempts that deliver `optimum.lower`, with the same columns."""
        return self._table(self._schedule, _ATTEMPT)

    @property
    def waiting_times(self) -> NDArray[np.float64]:
        """From arrival to delivery, for each delivered packet."""
        return self._trace.waits()

    def __repr__(self) -> str:
        shown = ("scenario", "policy", "complete", "delivered_bytes", "relative_throughput")
        return f"<Result {' '.join(f'{key}={self.summary[key]!r}' for key in shown)}>"

    def _table(self, rows: Rows, columns: list[tuple[str, str]]) -> NDArray[np.void]:
        table = np.empty(len(rows), columns)
        for index, (name, kind) in enumerate(columns):
            table[name] = self._trace.seconds(rows[:, index]) if kind == "f8" else rows[:, index]
        return table

    @cached_property
    def _trace(self) -> Trace:
        assert self.directory is not None
        tables = self.scenario.tables
        try:
            timebase = timebase_of(tables["link"])
            arrivals, jams, attempts = (
                read_rows(kind, self.directory / f"{kind}.csv", timebase) for kind in HEADERS
            )
            if self.summary["complete"]:
                duration = timebase.parse(tables["run"]["duration"])
            else:
                latest = (arrivals[-1:, 0], jams[-1:, 0], attempts[-1:, END])
                reached = round(self.summary.get("duration_s", 0) * timebase.per_second)
                duration = max([reached, *(int(times[0]) for times in latest if len(times))])
        except (KeyError, BadKeyError, ValueError) as error:
            path = self.directory / "scenario.toml"
            raise InputError(f"{path}: changed since the run wrote it ({error})") from None
        return Trace(timebase, duration, arrivals, jams, attempts)

    @cached_property
    def _schedule(self) -> Rows:
        if self.directory is None or not self.summary["optimum"]:
            return self._trace.attempts[:0]
        return read_rows("attempts", self.directory / "optimum.csv", self._trace.timebase)


def trace_of(result: Result) -> Trace:
    """The exact events, which are not part of the public API."""
    return result._trace


def schedule_of(result: Result) -> Rows:
    return result._schedule


def keep_schedule(result: Result, schedule: Rows) -> None:
    result._schedule = schedule


def load_run(directory: str | os.PathLike[str]) -> Result:
    """Open a run directory, also one whose run was cut short."""
    folder = Path(directory)
    summary = read_summary(folder)
    if not {"mode", "complete", "failures", "optimum"} <= summary.keys():
        raise InputError(f"{folder}: the run ended before it had recorded anything")
    result = Result(summary, Scenario.load(folder / "scenario.toml"), folder.absolute())
    if "digest" not in summary:
        # Its process was killed, or is still running: count what has reached the disk.
        trace = trace_of(result)
        recorder = Recorder(trace.timebase, None, keep=False)
        recorder.add(trace.arrivals, trace.jams, trace.attempts)
        seconds = trace.duration / trace.timebase.per_second
        summary |= summaries.figures(recorder.counts, recorder.digest, seconds)
    return result


def note_failure(folder: Path, reason: str) -> Result | None:
    """Mark a run as cut short, on disk if that can be done. None if it recorded nothing."""
    try:
        result = load_run(folder)
    except InputError:
        return None
    result.summary |= {"complete": False, "failures": [reason]}
    with contextlib.suppress(RunError):
        write_summary(folder, result.summary)
    return result
