"""What a program can do with a live link that it holds open, of whichever kind."""

import math
import threading
import time
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TypedDict, Unpack

from emulator.errors import InputError, JamlinkError, RunError, warn_caller
from emulator.link.counts import COUNTERS
from emulator.link.timeline import Way
from emulator.link.units import budget_seconds, show_seconds
from emulator.results.result import Result
from emulator.results.summary import TunnelFigures
from emulator.runs.awaited import AwaitedFigures, as_handed_over
from emulator.runs.life import Life
from emulator.runs.threaded import in_thread
from emulator.runtime.address import Address
from emulator.scenario.scenario import RETURN

_LEVELS = {"queued_packets", "queued_bytes", "queue_limit"}
_RUNNING_TOTALS = {*COUNTERS, *TunnelFigures.__struct_fields__} - _LEVELS
"""The counters that only grow, and that `reset` starts from 0."""
_WAIT_S = 10
_FIRST_PAUSE_S = 0.001
"""The pause between two readings of the counters, each of which costs the jammer a little time."""
_LONGEST_PAUSE_S = 0.01
_LAST_LOOKS = 2
"""Readings after the deadline. The first makes the roles report, and the second has the reports."""


class Changeable(TypedDict, total=False):
    """The settings that may change in a run, for editors. A test keeps the list complete."""

    rate: str | None
    delay: str | None
    jitter: str | None
    loss: str | float | None
    duplicate: str | float | None
    corrupt: str | float | None
    reorder: str | float | None


def _since(before: Mapping[str, Any], counters: Mapping[str, Any]) -> dict[str, Any]:
    """The counters, with each running total less what it was `before`."""
    found = dict(counters)
    for name in before.keys() & counters.keys():
        if name == RETURN:
            found[name] = _since(before[name], counters[name])
        elif name in _RUNNING_TOTALS:
            # Receipts can be fewer than what had crossed the link by the time of a reset.
            found[name] = max(found[name] - before[name], 0)
    return found


def _seconds(timeout: float | str | None) -> float:
    try:
        return math.inf if timeout is None else budget_seconds(timeout)
    except ValueError as error:
        raise InputError(f"timeout: {error}") from None


class OpenLink:
    """A live link as a program sees it. Open it with `with` or `async with`."""

    def __init__(self, life: Life) -> None:
        self.seed = life.setup.seed
        self._life = life
        self._warned: set[str] = set()
        self._counted_before: dict[str, Any] = {}

    @property
    def jammer(self) -> Address:
        """Where `jamlink ctl` sends to."""
        return self._life.jammer

    @property
    def directory(self) -> Path:
        """The run directory. Unless one was asked for, it is removed when the link stops."""
        self._life.check_started()
        return self._life.directory

    def __enter__(self) -> Self:
        self._tell_notes()
        self._life.start()
        return self

    def _tell_notes(self) -> None:
        """Issue the scenario's doubts as Python warnings, and print its other notes."""
        setup = self._life.setup
        self._warn(setup.doubts)
        setup.print_notes(with_doubts=False)

    def _warn(self, doubts: Iterable[str]) -> None:
        for doubt in doubts:
            if doubt not in self._warned:
                self._warned.add(doubt)
                warn_caller(doubt)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if not self._life.is_ours:
            return  # a process that was forked within the block leaves the link to its parent
        try:
            self.stop()
        except JamlinkError as failure:
            if error is None:
                raise
            if error is not failure:
                error.add_note(f"the {self._life.noun} failed too: {failure}")

    async def __aenter__(self) -> Self:
        self._life.check_unused()
        self._tell_notes()
        try:
            await in_thread(self._life.start, self._life.hurry)
        except BaseException:
            # It may have opened just as it was cancelled.
            await in_thread(self._life.gather_quietly, self._life.hurry)
            raise
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is not None and not isinstance(error, Exception):
            self._on_cancelled_exit()
        await in_thread(self._life.gather_quietly, self._on_cancelled_exit)
        self.__exit__(kind, error, traceback)

    def _on_cancelled_exit(self) -> None:
        """A tunnel or a network still hands over what has crossed, and so keeps its result."""

    def jam(self, duration: str | None = None, *, direction: Way | None = None) -> float:
        """Jam now, for an instant or for a time such as "50ms". Returns the link time, in s."""
        return self._steer("jam", duration=str(duration or 0), direction=direction)

    def clear(self, *, direction: Way | None = None) -> float:
        """End the jam that is under way, if there is one. Returns the link time, in s."""
        return self._steer("clear", direction=direction)

    def set(self, *, direction: Way | None = None, **settings: Unpack[Changeable]) -> float:
        """Change settings now, as in `set(rate="1Mbit/s", loss="5%")`, by default both ways.

        Returns the link time from which they hold, in s.
        """
        values = {**settings, "direction": direction}
        return self._steer("set", values={k: v for k, v in values.items() if v is not None})

    def reset(self) -> None:
        """Undo `set` and `jam`, also those of `jamlink ctl`, and count from 0 again.

        The link is then as the scenario has it for this time. The result covers the whole run.
        """
        reset_at = self._steer("reset")
        # The link trails the clock, and has yet to count what came before.
        counters = self._life.command("counters")
        while counters["link_time_s"] <= reset_at:
            time.sleep(_FIRST_PAUSE_S)
            counters = self._life.command("counters")
        self._counted_before = counters

    def _steer(self, command: str, **arguments: Any) -> float:
        answer = self._life.command(command, **arguments)
        for warning in answer.get("warnings", ()):  # each time, as tests may share the link
            self._warned.add(warning)
            warn_caller(warning)
        return float(answer["link_time_s"])

    def counters(self) -> dict[str, Any]:
        """The figures so far, or since `reset`, named as in the summary."""
        return self._since_reset(self._life.command("counters"))

    def _since_reset(self, counters: Mapping[str, Any]) -> dict[str, Any]:
        return _since(self._counted_before, counters)

    def wait_for(self, *, timeout: float | str | None = _WAIT_S, **least: float) -> dict[str, Any]:
        """Wait until each of these counters is at least so high, and return `counters()`.

        For example `wait_for(delivered_packets=3)`. A wait for deliveries lasts until they
        have been handed over. A return link's counters begin with `return_`.

        Args:
            timeout: In seconds, or a time such as "500ms"; None for no limit.

        Raises:
            TimeoutError: The time is up, or the run has ended. Its message has the counters.
            RunError: The run has failed.
        """
        __tracebackhide__ = True  # pytest then shows the caller's line
        return self._wait_for(AwaitedFigures(least), _seconds(timeout), threading.Event())

    async def wait_for_async(
        self, *, timeout: float | str | None = _WAIT_S, **least: float
    ) -> dict[str, Any]:
        """As `wait_for`, under trio or asyncio. The timeout is in real time, whatever the clock."""
        __tracebackhide__ = True
        cancelled = threading.Event()
        wait = partial(self._wait_for, AwaitedFigures(least), _seconds(timeout), cancelled)
        return await in_thread(wait, cancelled.set)

    def _wait_for(
        self, awaited: AwaitedFigures, timeout_s: float, cancelled: threading.Event
    ) -> dict[str, Any]:
        __tracebackhide__ = True
        deadline = time.monotonic() + timeout_s
        pause_s = _FIRST_PAUSE_S
        looks_left = _LAST_LOOKS
        while True:
            answer = self._life.counters(receipts=True)
            figures = self._since_reset(as_handed_over(answer))
            if awaited.are_reached(figures) or cancelled.is_set():
                return self._since_reset({k: v for k, v in answer.items() if k != "receipts"})
            if figures["state"] == "ended":
                raise awaited.failure(figures, "at the end of the run")
            if time.monotonic() >= deadline:
                looks_left -= 1
            if not looks_left:
                raise awaited.failure(figures, f"after {show_seconds(timeout_s)}")
            cancelled.wait(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def stop(self) -> Result:
        """End the run, if it has not ended, and return its result."""
        result = self._life.gather()
        self._warn(result.summary["doubts"])
        return result

    @property
    def result(self) -> Result:
        """The result, once the link has stopped."""
        if self._life.result is None:
            self._life.raise_any_error()
            raise RunError(f"the {self._life.noun} has no result until it has stopped")
        return self._life.result


def has_expectations(link: OpenLink) -> bool:
    """Whether its scenario has any, for either direction. This is not part of the public API."""
    return bool(link._life.setup.expected_figures)
