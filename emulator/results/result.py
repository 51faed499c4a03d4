"""A finished run, in memory or read from its directory."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from emulator.errors import InputError, RunError
from emulator.link.counts import Counts
from emulator.link.history import CAUSE, END, FATE, EventRows, History, Rows
from emulator.link.journal import Cause, Fate
from emulator.results.bounds import Bounds
from emulator.results.csv_files import read_events, read_rows
from emulator.results.directory import SUMMARY, read_summary, write_summary
from emulator.results.recorder import digest_of
from emulator.results.summary import SavedBounds, Summary
from emulator.results.wording import heading, summary_rows
from emulator.scenario.conditions import Conditions, read_conditions, read_duration
from emulator.scenario.expect import Expectation, read_expectations
from emulator.scenario.scenario import RETURN, Scenario, has_return, table_of
from emulator.scenario.setup import Naming, Setup
from emulator.scenario.trace_table import TraceFiles
from emulator.tabulate import as_html

_Columns = Sequence[tuple[str, str]]
_ATTEMPT = [("start", "f8"), ("end", "f8"), ("packet", "i8"), ("length", "i8"), ("delivered", "?")]


def _bounds(found: SavedBounds | None) -> Bounds | None:
    return None if found is None else Bounds(found.lower, found.upper)


class Result:
    """A run's figures and events. Arrays have named columns, with times in seconds."""

    def __init__(
        self,
        summary: dict[str, Any],
        scenario: Scenario,
        directory: Path | None,
        history: History | None = None,
    ) -> None:
        self.summary = summary
        """All that summary.json holds."""
        self.scenario = scenario
        """Complete, with its seed."""
        self.directory = directory
        if history is not None:
            self._history = history

    @property
    def ok(self) -> bool:
        """Whether the run was complete and met its `[expect]` table."""
        summary = summary_of(self)
        return summary.complete and not summary.failures

    @property
    def digest(self) -> str:
        """Equal for two runs exactly if they made the same attempts."""
        return str(summary_of(self).digest)

    @property
    def delivered_bytes(self) -> int:
        return summary_of(self).counts.delivered_bytes

    @property
    def optimum(self) -> Bounds | None:
        """In bytes; None if the run was cut short."""
        return _bounds(summary_of(self).optimum)

    @property
    def relative_throughput(self) -> Bounds | None:
        """None if there is no optimum, or if it is 0 and a faster sender delivered something."""
        return _bounds(summary_of(self).relative_throughput)

    @property
    def arrivals(self) -> NDArray[np.void]:
        """time, length; in format 2 also deadline and priority. A packet's number is its index.

        With dependencies there is also `after`: -1 for no packet, and -2 for a dropped one.
        """
        history = self._history
        columns = [("time", "f8"), ("length", "i8")]
        if history.labels is None:
            return self._table(history.arrivals, columns)
        columns += [("deadline", "f8"), ("priority", "i8")]
        parts = [history.arrivals, history.labels]
        if history.after is not None:
            columns.append(("after", "i8"))
            parts.append(history.after)
        table = self._table(np.column_stack(parts), columns)
        table["deadline"][table["deadline"] < 0] = np.nan
        return table

    @property
    def losses(self) -> NDArray[np.void]:
        """time, packet, length, expired; in format 3 also cause. Each lost or expired packet."""
        rows = self._history.losses
        causes = rows[:, CAUSE].astype(np.int64)
        columns = [("time", "f8"), ("packet", "i8"), ("length", "i8"), ("expired", "?")]
        named = self.summary["format"] >= 3
        table = self._table(rows, columns, [("cause", "U10")] if named else [])
        table["expired"] = causes == Cause.EXPIRED
        if named:
            table["cause"] = np.array([cause.name.lower() for cause in Cause])[causes]
        return table

    @property
    def handovers(self) -> NDArray[np.void]:
        """time, packet, duplicated, corrupted, held: each delivery, as it is handed over."""
        rows = self._history.all_handovers(self._conditions.rules.delay)
        marks = [("duplicated", "?"), ("corrupted", "?"), ("held", "?")]
        return self._table(rows, [("time", "f8"), ("packet", "i8"), *marks])

    @property
    def return_link(self) -> "Result | None":
        """The result of the way back, if the scenario has a `[return]` table."""
        return self._return_link

    @property
    def jams(self) -> NDArray[np.void]:
        """start, end"""
        return self._table(self._history.jams, [("start", "f8"), ("end", "f8")])

    @property
    def attempts(self) -> NDArray[np.void]:
        """start, end, packet, length, delivered"""
        table = self._table(self._history.attempts, _ATTEMPT)
        table["delivered"] = self._history.attempts[:, FATE] == Fate.DELIVERED
        return table

    @property
    def optimum_schedule(self) -> NDArray[np.void]:
        """The attempts that deliver `optimum.lower`, with the same columns."""
        return self._table(self._schedule, _ATTEMPT)

    @property
    def waiting_times(self) -> NDArray[np.float64]:
        """From arrival to delivery, for each delivered packet."""
        return self._history.waits()

    def __repr__(self) -> str:
        shown = ("scenario", "policy", "complete", "delivered_bytes", "relative_throughput")
        return f"<Result {' '.join(f'{key}={self.summary[key]!r}' for key in shown)}>"

    def _repr_html_(self) -> str:
        summary = summary_of(self)
        title, setting = heading(summary)
        remarks = [
            *(("failed", x) for x in summary.failures),
            *(("note", x) for x in summary.notes),
        ]
        rows = [("link", setting), *summary_rows(summary), *remarks]
        return as_html(title, {"": "<", " ": "<"}, rows)

    def _table(self, rows: Rows, columns: _Columns, unfilled: _Columns = ()) -> NDArray[np.void]:
        """Rows as a structured array, with times in seconds. The caller fills in `unfilled`."""
        table = np.empty(len(rows), [*columns, *unfilled])
        for index, (name, kind) in enumerate(columns):
            table[name] = self._history.seconds(rows[:, index]) if kind == "f8" else rows[:, index]
        return table

    @cached_property
    def _return_link(self) -> "Result | None":
        if self.directory is None or not has_return(self.scenario):
            return None
        return load_run(self.directory / RETURN)

    @cached_property
    def _conditions(self) -> Conditions:
        with self._reading_scenario():
            return read_conditions(self.scenario.tables, TraceFiles())

    @cached_property
    def _expectations(self) -> Sequence[Expectation]:
        with Naming(self.scenario.origin).within("expect"):
            return read_expectations(table_of(self.scenario, "expect"))

    @cached_property
    def _history(self) -> History:
        assert self.directory is not None
        summary = summary_of(self)
        conditions = self._conditions
        timebase = conditions.timebase
        events = read_events(self.directory, summary.format, timebase)
        if summary.complete:
            with self._reading_scenario():
                duration = read_duration(self.scenario, timebase)
        else:
            duration = max(round(summary.duration_s * timebase.per_second), _latest_time(events))
        return History.of(
            timebase, duration, events, conditions.rules.deadline, conditions.timeline
        )

    @contextlib.contextmanager
    def _reading_scenario(self) -> Iterator[None]:
        """A scenario that has run was sound, so any fault in it is due to a later edit."""
        try:
            yield
        except (KeyError, ValueError) as error:
            path = Path(self.directory or "", "scenario.toml")
            raise InputError(f"{path}: changed since the run wrote it ({error})") from None

    @cached_property
    def _schedule(self) -> Rows:
        if self.directory is None or not summary_of(self).optimum:
            return self._history.attempts[:0]
        return read_rows("attempts", self.directory / "optimum.csv", self._history.timebase)


def _latest_time(events: EventRows) -> int:
    """The link time of the last arrival, start of a jam or end of an attempt; 0 with none."""
    columns = (events.arrivals[:, 0], events.jams[:, 0], events.attempts[:, END])
    return max((int(times[-1]) for times in columns if len(times)), default=0)


def summary_of(result: Result) -> Summary:
    """The typed form of `result.summary`, which is not part of the public API."""
    try:
        return Summary.from_dict(result.summary)
    except msgspec.ValidationError as error:
        path = Path(result.directory or "", SUMMARY)
        raise InputError(f"{path}: changed since the run wrote it ({error})") from None


def update_summary(result: Result, summary: Summary) -> None:
    """Store a changed summary. Fields that only a later release knows are kept."""
    result.summary |= summary.as_dict()


def history_of(result: Result) -> History:
    """The exact events, which are not part of the public API."""
    return result._history


def conditions_of(result: Result) -> Conditions:
    """The settings of its link, and how they changed."""
    return result._conditions


def expectations_of(result: Result) -> Sequence[Expectation]:
    return result._expectations


def keep_conditions(result: Result, conditions: Conditions) -> None:
    result._conditions = conditions


def keep_expectations(result: Result, setup: Setup) -> None:
    """Have a run judged by all that its setup expects, in both directions.

    Its saved scenario may expect less, since a replay meets no padding and no drops.
    """
    result._expectations = setup.expectations
    if result.return_link is not None and setup.returning is not None:
        keep_expectations(result.return_link, setup.returning)


def schedule_of(result: Result) -> Rows:
    return result._schedule


def keep_schedule(result: Result, schedule: Rows) -> None:
    result._schedule = schedule


def keep_return_link(result: Result, return_link: Result | None) -> None:
    result._return_link = return_link


def forget_directory(result: Result, setup: Setup) -> None:
    """Detach a result from its directory, which is about to be removed.

    The run must have been assessed, so that all of it is in memory.
    """
    if result.return_link is not None and setup.returning is not None:
        forget_directory(result.return_link, setup.returning)
    tables = result.scenario.tables
    as_it_ran = {"run.duration": tables["run"].get("duration"), "change": tables.get("change")}
    result.directory = None
    result.scenario = setup.scenario.replace(as_it_ran)


def _counts_of(history: History) -> Counts:
    counts = Counts()
    tables = history.arrivals, history.jams, history.attempts, history.losses
    counts.add(EventRows(*tables, handovers=history.handovers if len(history.handovers) else None))
    return counts


def load_run(directory: str | os.PathLike[str]) -> Result:
    """Open a run directory, also one whose run was cut short."""
    folder = Path(directory)
    saved = read_summary(folder)
    if "mode" not in saved:
        raise InputError(f"{folder}: the run ended before it had recorded anything")
    result = Result(saved, Scenario.load(folder / "scenario.toml"), folder.absolute())
    summary = summary_of(result)
    if summary.digest is None:
        # Its process was killed, or is still running: count what has reached the disk.
        history = history_of(result)
        summary.counts = _counts_of(history)
        summary.digest = digest_of(history)
        summary.duration_s = history.duration / history.timebase.per_second
    elif "reordered_packets" not in saved:  # the first release did not count them
        with contextlib.suppress(InputError):  # a damaged table is reported when it is asked for
            summary.counts.reordered_packets = _counts_of(history_of(result)).reordered_packets
    update_summary(result, summary)
    return result


def note_failure(folder: Path, reason: str, notes: Sequence[str] = ()) -> Result | None:
    """Mark a run as cut short, on disk if that can be done. None if it recorded nothing."""
    try:
        result = load_run(folder)
    except InputError:
        return None
    if has_return(result.scenario):
        note_failure(folder / RETURN, reason)
    summary = summary_of(result)
    summary.complete = False
    summary.failures = [reason]
    summary.notes += notes
    update_summary(result, summary)
    with contextlib.suppress(RunError):
        write_summary(folder, result.summary)
    return result
