"""A live link that a program holds open: what a tunnel and a network have in common."""

import contextlib
import os
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TypedDict, TypeVar, Unpack

from emulator.errors import JamlinkError, RunError, print_warning
from emulator.link.counts import COUNTERS
from emulator.link.settings import SELECTIONS
from emulator.link.timeline import Way
from emulator.results import directory
from emulator.results.result import Result, forget_directory
from emulator.results.summary import TunnelFigures
from emulator.runs.assess import assess
from emulator.runs.launcher import Launch
from emulator.runtime.address import Address
from emulator.scenario.change_tables import WAYS
from emulator.scenario.scenario import RETURN
from emulator.scenario.setup import Setup

T = TypeVar("T")

_GROWING = {*COUNTERS, *TunnelFigures.__struct_fields__}
_GROWING -= {"queued_packets", "queued_bytes", "queue_limit"}


def wait_until_running(launch: Launch) -> None:
    while not (launch.counters() or {}).get("link_time_s"):
        if launch.wait(0.005):
            launch.result()  # raises, unless the run was just very short
            return


async def _in_thread(function: Callable[[], T]) -> T:
    """Call a blocking function under trio or asyncio. Cancellation waits for it to return."""
    import asyncio

    import trio

    if trio.lowlevel.in_trio_task():
        with trio.CancelScope(shield=True):
            return await trio.to_thread.run_sync(function)
    future = asyncio.get_running_loop().run_in_executor(None, function)
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        await asyncio.wait([future])
        raise


class Opening(TypedDict, total=False):
    """The arguments that tunnels and networks share."""

    out: str | os.PathLike[str] | None
    keep: bool
    """With no `out`, the run directory is a new folder in runs/, and not a temporary one."""
    force: bool
    optimum_budget: float
    jammer: str
    """The address on which the jammer is to listen."""


class Changeable(TypedDict, total=False):
    """The settings that may change in a run, for editors. A test holds it equal to theirs."""

    rate: str | None
    delay: str | None
    jitter: str | None
    loss: str | float | None
    duplicate: str | float | None
    corrupt: str | float | None
    reorder: str | float | None


def _at_first(setup: Setup, name: str) -> Any:
    """A setting's value in the scenario, as a change would give it."""
    value = getattr(setup.rules, name)
    if name == "rate":
        return f"{value}bit/s"
    return value.share if name in SELECTIONS else setup.timebase.exact(value)


def _since(before: Mapping[str, Any], counters: dict[str, Any]) -> dict[str, Any]:
    for name in before.keys() & counters.keys():
        if name == RETURN:
            _since(before[name], counters[name])
        elif name in _GROWING:
            counters[name] -= before[name]
    return counters


class OpenLink(ABC):
    """Open it with `with` or `async with`."""

    jammer: Address
    """Where `jamlink ctl` sends to."""
    directory: Path
    """The run directory. Unless one was asked for, it is removed when the link stops."""
    _noun: str

    def __init__(self, setup: Setup, **options: Unpack[Opening]) -> None:
        self.seed, self._setup = setup.seed, setup
        self._out, self._force = options.get("out"), options.get("force", False)
        self._temporary = self._out is None and not options.get("keep")
        self._budget = options.get("optimum_budget", 0)
        self._listen = options.get("jammer", "127.0.0.1:0")
        self._launch: Launch | None = None
        self._result: Result | None = None
        self._changed: list[str] = []
        self._counted_before: dict[str, Any] = {}
        self._resources = contextlib.ExitStack()

    @abstractmethod
    def _start(self) -> None:
        """Set `_launch`, and return when the link is running. `_resources` is closed at the end."""

    def __enter__(self) -> Self:
        if self._launch is not None:
            raise RunError(f"a {self._noun} can be opened only once")
        for note in self._setup.notes:  # now, since the summary that has them may be hours away
            print_warning(note)
        out = tempfile.mkdtemp(prefix="jamlink-") if self._temporary else self._out
        self.directory = directory.claim(out, self._setup.scenario, force=self._force).absolute()
        try:
            self._start()
        except BaseException:
            self._abandon()
            raise
        self.jammer = self._open.jammer
        return self

    def _abandon(self) -> None:
        if self._launch is not None:
            self._launch.close()
        self._resources.close()
        directory.release(self.directory)
        self._tidy()

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            self.stop()
        except JamlinkError as failure:
            if error is None:
                raise
            error.add_note(f"the {self._noun} failed too: {failure}")

    async def __aenter__(self) -> Self:
        try:
            return await _in_thread(self.__enter__)
        except BaseException:
            if self._launch is not None:  # cancelled just as it had opened
                self._abandon()
            raise

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        await _in_thread(lambda: self.__exit__(kind, error, traceback))

    @property
    def _open(self) -> Launch:
        if self._launch is None:
            raise RunError(f"the {self._noun} is not open; use it in a `with` statement")
        return self._launch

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
        time = self._steer("set", values={k: v for k, v in values.items() if v is not None})
        self._changed += [
            k for k, v in settings.items() if v is not None and k not in self._changed
        ]
        return time

    def reset(self) -> None:
        """Undo `set` and `jam`, and count from 0 again. The result still covers the whole run."""
        time = self.clear()
        ways = WAYS if self._setup.returning else [None]
        for way, one in zip(ways, self._setup.directions, strict=True):
            if self._changed:
                first = {name: _at_first(one, name) for name in self._changed}
                time = self.set(direction=way, **first)
        self._changed.clear()
        while (counters := self._open.command("counters"))["link_time_s"] <= time:
            pass  # the link trails the clock, and has yet to count what came before
        self._counted_before = counters

    def _steer(self, command: str, **arguments: Any) -> float:
        return float(self._open.command(command, **arguments)["link_time_s"])

    def counters(self) -> dict[str, Any]:
        """The figures so far, or since `reset`, named as in the summary."""
        return _since(self._counted_before, self._open.command("counters"))

    def stop(self) -> Result:
        """End the run, if it has not ended, and return its result."""
        if self._result is None:
            launch = self._open
            try:
                self._resources.close()
                launch.stop()
                self._result = assess(launch.result(), self._budget)
                if self._temporary:
                    forget_directory(self._result, self._setup)
            finally:
                self._tidy()
        return self._result

    @property
    def result(self) -> Result:
        """The result, once the link has stopped."""
        if self._result is None:
            raise RunError(f"the {self._noun} has no result until it has stopped")
        return self._result

    def _tidy(self) -> None:
        if self._temporary:
            shutil.rmtree(self.directory, ignore_errors=True)


def launch_of(link: OpenLink) -> Launch:
    """The processes of an open link, which are not part of the public API."""
    return link._open


def release_resources(link: OpenLink) -> None:
    link._resources.close()
