"""What a hunt runs: a command on fresh hosts, or a function that is given a fresh link."""

import contextlib
import ctypes
import inspect
import os
import signal
import subprocess
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from emulator.errors import InputError, RunError
from emulator.hunting.traffic import CAPTURES
from emulator.link.units import show_seconds
from emulator.netns.sides import SCRATCH_VARIABLE
from emulator.runs.hosts import Hosts
from emulator.runs.life import Life, LifeOptions
from emulator.runs.network import Network
from emulator.runs.network_options import NetworkOptions
from emulator.runs.open_link import OpenLink
from emulator.runs.tunnel import Ports, Tunnel
from emulator.runtime.liveness import ending_of
from emulator.scenario.setup import Setup

SCRATCH = "scratch"
OUTPUTS = {"command": "output.txt", "server": "server.txt", "check": "check.txt"}
"""For each program, the file in the run directory that has what it printed."""
_LOOK_S = 0.01


class GivenUpError(Exception):
    """Ends a run that the search no longer wants."""


@dataclass
class FailedError(Exception):
    """Ends a run in which the program has failed. The fields are those of a `Trial`."""

    failure: str
    limit_s: float | None = None
    error: BaseException | None = None


@dataclass
class Stopwatch:
    """Holds each program of one run to the time limit, and measures the slowest."""

    limit_s: float
    give_up: threading.Event
    longest_s: float = 0

    def wait(self, who: str, has_ended: Callable[[], bool], link: OpenLink | None = None) -> None:
        """Wait for a program to end. Meanwhile the servers of `link` must not fail."""
        start = time.monotonic()
        while not has_ended():
            if self.give_up.wait(_LOOK_S):
                raise GivenUpError
            waited_s = time.monotonic() - start
            self.longest_s = max(self.longest_s, waited_s)
            if link is not None:
                _check_servers(link)
            if waited_s > self.limit_s:
                limit = show_seconds(self.limit_s)
                raise FailedError(
                    f"{who} timed out: it outlasted its limit of {limit}", self.limit_s
                )


def _check_status(who: str, status: int | None) -> None:
    if status:
        raise FailedError(f"{who} {ending_of(status)}")


def _check_servers(link: OpenLink) -> None:
    servers = link.servers if isinstance(link, Network) else []
    for server in servers:
        who = "the server" if len(servers) == 1 else f"the server `{server}`"
        _check_status(who, server.status)


class LiveLink(NamedTuple):
    """The link of one run: the hunt owns its `life`, and the user's function gets `public`."""

    life: Life
    public: OpenLink


Opener = Callable[[Setup, Path], contextlib.AbstractContextManager[LiveLink]]
"""Opens a link whose run directory is that folder."""


def networks(options: NetworkOptions) -> Opener:
    warned: set[str] = set()

    def warn_once(text: str) -> None:
        if text not in warned:
            warned.add(text)
            options.warn(text)

    @contextlib.contextmanager
    def open_network(setup: Setup, folder: Path) -> Iterator[LiveLink]:
        scratch = folder / SCRATCH
        scratch.mkdir()
        near_pcap = folder / CAPTURES["forward"]
        far_pcap = folder / CAPTURES["return"]
        with _output(folder, "server") as streams, contextlib.ExitStack() as stack:
            popen = {**options.server_options, **streams}
            ours = replace(options, server_options=popen, warn=warn_once)
            hosts = Hosts(setup, ours, scratch=scratch, far_pcap=far_pcap)
            life = Life(setup, hosts, LifeOptions(out=folder, force=True, pcap=near_pcap))
            network = Network(life, hosts)
            try:
                stack.enter_context(life)
            except RunError:
                _check_servers(network)
                raise
            yield LiveLink(life, network)

    return open_network


def tunnels(to: Any, queue_limit: object) -> Opener:
    @contextlib.contextmanager
    def open_tunnel(setup: Setup, folder: Path) -> Iterator[LiveLink]:
        ports = Ports(to, "127.0.0.1:0", queue_limit)
        with Life(setup, ports, LifeOptions(out=folder, force=True)) as life:
            yield LiveLink(life, Tunnel(life, ports))

    return open_tunnel


@contextlib.contextmanager
def _output(folder: Path, who: str) -> Iterator[dict[str, Any]]:
    """Options for `Popen`. In a session of its own, a program is spared our Ctrl-C."""
    with (folder / OUTPUTS[who]).open("ab") as file:
        yield {
            "stdin": subprocess.DEVNULL,
            "stdout": file,
            "stderr": file,
            "start_new_session": True,
        }


class Subject(ABC):
    """The program that a hunt tries to break."""

    noun: str
    """What messages call it."""

    def __init__(self, opener: Opener) -> None:
        self._opener = opener

    def run(self, setup: Setup, folder: Path, stopwatch: Stopwatch) -> None:
        """Raises `FailedError` or `GivenUpError`. Either way, all that it started has ended."""
        with self._opener(setup, folder) as link:
            try:
                self._exercise(link, folder, stopwatch)
            finally:
                link.life.end(drain=True)
                # If the link or a server has failed, that is the likely cause of any other failure.
                unmet = link.life.gather().summary["failures"]
                _check_servers(link.public)
        if unmet:
            raise FailedError(unmet[0])

    @abstractmethod
    def _exercise(self, link: LiveLink, folder: Path, stopwatch: Stopwatch) -> None:
        """Run the program once on the open link."""


class CommandSubject(Subject):
    """A command that runs on the near host.

    `check` is a shell command, which runs on this machine when the hosts are gone.
    """

    noun = "the command"

    def __init__(
        self,
        opener: Opener,
        command: Sequence[str],
        check: str | None,
        environment: Mapping[str, str],
    ) -> None:
        super().__init__(opener)
        self._command = command
        self._check = check
        self._environment = environment

    def _exercise(self, link: LiveLink, folder: Path, stopwatch: Stopwatch) -> None:
        life, network = link
        assert isinstance(network, Network)
        # Through the shell's `exec`, a script with no #! runs as it does in `jamlink exec`.
        command = ["/bin/sh", "-c", 'exec "$@"', "jamlink", *self._command]
        with _output(folder, "command") as streams:
            process = network.near.popen(command, env=self._environment, **streams)
        stopwatch.wait(self.noun, lambda: process.poll() is not None or life.over, network)
        if process.poll() is None:
            raise FailedError("the run reached its duration before the command had ended")
        _check_status(self.noun, process.returncode)

    def run(self, setup: Setup, folder: Path, stopwatch: Stopwatch) -> None:
        super().run(setup, folder, stopwatch)
        if self._check is None:
            return
        environment = {**self._environment, SCRATCH_VARIABLE: str(folder / SCRATCH)}
        with _output(folder, "check") as streams:
            process = subprocess.Popen(self._check, shell=True, env=environment, **streams)
        # It is not reaped until its group has been ended, so the group's id stays its own.
        flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
        try:
            stopwatch.wait("the check", lambda: bool(os.waitid(os.P_PID, process.pid, flags)))
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        _check_status("the check", process.returncode)


class FunctionSubject(Subject):
    """A Python function that is given the link, and fails by raising or by returning False.

    It has a thread of its own, so that it can be timed out.
    """

    noun = "the test"

    def __init__(self, opener: Opener, function: Callable[[Any], object]) -> None:
        super().__init__(opener)
        self._function = function

    def _exercise(self, link: LiveLink, folder: Path, stopwatch: Stopwatch) -> None:
        returned: list[object] = []
        raised: list[BaseException] = []

        def call() -> None:
            try:
                returned.append(self._function(link.public))
            except BaseException as error:  # `pytest.fail` raises no `Exception`
                raised.append(error)

        thread = threading.Thread(target=call, name="jamlink test", daemon=True)
        thread.start()
        try:
            stopwatch.wait(self.noun, lambda: not thread.is_alive(), link.public)
        finally:
            _interrupt(thread)
        if raised:
            error = raised[0]
            said = ": ".join([type(error).__name__, *str(error).splitlines()[:1]])
            raise FailedError(f"{self.noun} raised {said}", error=error)
        if returned[0] is False:
            raise FailedError(f"{self.noun} returned False")
        if inspect.iscoroutine(returned[0]):
            returned[0].close()
            raise InputError("test: it is async; wrap it, as in lambda x: asyncio.run(test(x))")


def _interrupt(thread: threading.Thread) -> None:
    """Raise `SystemExit` in it when it next runs Python code, or it might send for ever."""
    if thread.is_alive() and thread.ident:
        exception = ctypes.py_object(SystemExit)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), exception)
