"""A jammed path for an application's own datagrams."""

import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TypeVar

from emulator import limits
from emulator.errors import InputError, JamlinkError, RunError
from emulator.net.address import Address, SocketAddress, parse_address
from emulator.record import directory
from emulator.runs.assess import assess
from emulator.runs.launcher import Launch, capture_arguments
from emulator.runs.result import Result, forget_directory
from emulator.scenario.scenario import RETURN, Scenario, scenario_from
from emulator.scenario.setup import Setup, prepare

T = TypeVar("T")

_DEFAULT_RATE = "10Mbit/s"


def link_changes(
    scenario: Scenario | None,
    *,
    rate: str | None,
    retries: int | None,
    lossy: bool,
    deadline: str | None,
    delay: str | None,
    both_ways: bool,
    queue_limit: int | str,
) -> dict[str, Any]:
    """What the options for a tunnel's link change in its scenario."""
    given: dict[str, Any] = {"link.retries": 0, "link.carrier_sense": False} if lossy else {}
    named = {"rate": rate, "retries": retries, "deadline": deadline, "delay": delay}
    given |= {f"link.{key}": value for key, value in named.items() if value is not None}
    if isinstance(queue_limit, str):
        given["link.queue_limit"] = queue_limit
    if both_ways and (scenario is None or RETURN not in scenario.tables):
        given[RETURN] = {}
    return given


def prepare_tunnel(scenario: Scenario | None, changes: dict[str, Any]) -> Setup:
    """Check a tunnel's scenario, or the default one."""
    if scenario is None:
        scenario = scenario_from({"link": {"rate": _DEFAULT_RATE}}, "tunnel", Path.cwd())
    setup = prepare(scenario.replace(changes), tunnel=True)
    setup.choose_policy()
    return setup


def tunnel_arguments(
    to: str | SocketAddress,
    listen: str | SocketAddress,
    queue_limit: int | str,
    pcap: str | os.PathLike[str] | None,
    *,
    force: bool,
) -> dict[str, list[str]]:
    """What turns the three roles into a tunnel."""
    target, near = parse_address(to), parse_address(listen, any_port=True)
    if target == near:
        raise InputError(f"the tunnel would send to itself at {target}; listen on another port")
    limit = [] if isinstance(queue_limit, str) else [f"--queue-limit={queue_limit}"]
    return {
        "jammer": ["--tunnel", *capture_arguments(pcap, force=force)],
        "sender": [f"--listen={near}", *limit],
        "receiver": [f"--to={target}", *limit],
    }


def wait_until_open(launch: Launch) -> Address:
    """Where clients send to, once the link is running."""
    address = launch.listening("sender")
    while not (launch.counters() or {}).get("link_time_s"):
        if launch.wait(0.005):
            launch.result()  # raises, unless the run was just very short
            break
    return address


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


class Tunnel:
    """Open it with `with` or `async with`; `jamlink.tunnel` makes one."""

    address: Address
    """Where clients send to."""
    jammer: Address
    """Where `jamlink ctl` sends to."""
    directory: Path
    """The run directory. Unless one was asked for, it is removed when the tunnel stops."""

    def __init__(
        self,
        setup: Setup,
        to: str | SocketAddress,
        listen: str | SocketAddress,
        *,
        queue_limit: int | str = limits.TUNNEL_QUEUE,
        out: str | os.PathLike[str] | None = None,
        force: bool = False,
        pcap: str | os.PathLike[str] | None = None,
        optimum_budget: float = 0,
    ) -> None:
        self.seed = setup.seed
        self._setup, self._out, self._force, self._budget = setup, out, force, optimum_budget
        self._arguments = tunnel_arguments(to, listen, queue_limit, pcap, force=force)
        self._launch: Launch | None = None
        self._result: Result | None = None

    def __enter__(self) -> Self:
        if self._launch is not None:
            raise RunError("a tunnel can be opened only once")
        out = self._out or tempfile.mkdtemp(prefix="jamlink-")
        self.directory = directory.claim(out, self._setup.scenario, force=self._force).absolute()
        launch = self._launch = Launch(self._setup, self.directory, arguments=self._arguments)
        try:
            self.address = wait_until_open(launch.__enter__())
        except BaseException:
            launch.close()
            self._tidy()
            raise
        self.jammer = launch.jammer
        return self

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
            error.add_note(f"the tunnel failed too: {failure}")

    async def __aenter__(self) -> Self:
        try:
            return await _in_thread(self.__enter__)
        except BaseException:
            if self._launch is not None:  # cancelled just as it had opened
                self._launch.close()
                self._tidy()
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
            raise RunError("the tunnel is not open; use it in a `with` statement")
        return self._launch

    def jam(self, duration: str | None = None) -> float:
        """Jam now, for an instant or for a time such as "50ms". Returns the link time, in s."""
        return float(self._open.command("jam", duration=str(duration or 0))["link_time_s"])

    def clear(self) -> float:
        """End the jam that is under way, if there is one. Returns the link time, in s."""
        return float(self._open.command("clear")["link_time_s"])

    def counters(self) -> dict[str, Any]:
        """The figures so far, named as in the summary."""
        return self._open.command("counters")

    def stop(self) -> Result:
        """End the run, if it has not ended, and return its result."""
        if self._result is None:
            launch = self._open
            try:
                launch.stop()
                self._result = assess(launch.result(), self._budget)
                if self._out is None:
                    forget_directory(self._result)
            finally:
                self._tidy()
        return self._result

    @property
    def result(self) -> Result:
        """The result, once the tunnel has stopped."""
        if self._result is None:
            raise RunError("the tunnel has no result until it has stopped")
        return self._result

    def _tidy(self) -> None:
        if self._out is None:
            shutil.rmtree(self.directory, ignore_errors=True)
