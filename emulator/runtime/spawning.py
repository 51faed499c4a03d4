"""Starts a role or a keeper: through the fork server on Linux, and otherwise as a new interpreter.

This module imports little, so that a command can start the server before its own imports.
"""

import atexit
import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

from emulator.errors import RunError, failure_of
from emulator.runtime import channels
from emulator.runtime.inheritance import circumstances
from emulator.runtime.liveness import (
    LAUNCHER_VARIABLE,
    LOOK_S,
    Activity,
    Patience,
    SilenceError,
    WatchedProcess,
    ending_of,
)

_PYTHON = (sys.executable, "-P", "-m")
_UNKNOWN_STATUS = 1
"""Stands for the exit status of a process whose fork server died before it."""
_MOST_SERVERS = 2
"""More than one is kept, since a test may change the circumstances and then change them back."""
_DYING_S = 5.0
"""How long to wait for a process that has been killed."""


class Spawned(ABC):
    """A process that the launcher has started. Call `end` in any case."""

    @property
    @abstractmethod
    def watched(self) -> WatchedProcess:
        """The process. This waits until it exists, and raises `RunError` if it never will."""

    @abstractmethod
    def wait(self, timeout_s: float) -> int | None:
        """Its `returncode`, or None if it still runs after that time."""

    @abstractmethod
    def end(self) -> None:
        """Kill it if it still runs, and close our descriptors."""


def spawn(
    program: str,
    arguments: Sequence[str],
    stdin: int,
    stdout: int,
    descriptors: Sequence[int] = (),
    *,
    new_session: bool = False,
) -> Spawned:
    """Start a program in a process group of its own, so that Ctrl-C reaches only the launcher."""
    with contextlib.suppress(OSError):
        if server := _running_server():
            by_number = {0: stdin, 1: stdout, 2: 2} | {number: number for number in descriptors}
            return server.fork(program, arguments, by_number, new_session)
    process = subprocess.Popen(
        [*_PYTHON, "emulator.aliases", program, *arguments],
        stdin=stdin,
        stdout=stdout,
        pass_fds=descriptors,
        env=_environment(),
        start_new_session=new_session,
        process_group=0 if os.name == "posix" and not new_session else None,
    )
    return _NewInterpreter(process)


def warm_up() -> None:
    """Start the fork server now, so that it imports while the caller does."""
    with contextlib.suppress(OSError):
        _running_server()


def _environment() -> dict[str, str]:
    # A role does no linear algebra, and OpenBLAS's threads busy-wait at start-up.
    return os.environ | {"OPENBLAS_NUM_THREADS": "1", LAUNCHER_VARIABLE: str(os.getpid())}


class _NewInterpreter(Spawned):
    """A child of the launcher itself, for when there is no fork server."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self._process = process
        self._watched = WatchedProcess(process.pid)

    @property
    def watched(self) -> WatchedProcess:
        return self._watched

    def wait(self, timeout_s: float) -> int | None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout_s)
        return self._process.returncode

    def end(self) -> None:
        self._process.kill()
        self.wait(_DYING_S)


class _Forked(Spawned):
    """A child of the fork server, which sends its id on `channel`, and in the end its status.

    The id is read when it is first needed, so that the launcher can ask for further processes
    meanwhile. The server may be stopped or killed, so the kernel is asked about the child as well.
    """

    def __init__(self, server: "_ForkServer", channel: socket.socket) -> None:
        self._server = server
        self._channel = channel
        self._birth: WatchedProcess | RunError | None = None
        self._status: int | None = None
        self._lock = threading.RLock()

    @property
    def watched(self) -> WatchedProcess:
        with self._lock:
            if self._birth is None:
                try:
                    self._birth = WatchedProcess(self._server.receive_pid(self._channel))
                except RunError as error:
                    self._birth = error
        if isinstance(self._birth, RunError):
            raise self._birth
        return self._birth

    def wait(self, timeout_s: float) -> int | None:
        deadline = time.monotonic() + timeout_s
        while (status := self._poll()) is None:
            left = deadline - time.monotonic()
            if left <= 0:
                break
            with contextlib.suppress(ValueError):  # another thread has closed the channel
                if channels.is_readable(self._channel, min(left, LOOK_S)) and self._poll() is None:
                    time.sleep(min(left, LOOK_S))  # the server has gone, and will send nothing
        return status

    def _poll(self) -> int | None:
        with self._lock:
            if self._status is None:
                try:
                    self._status = self._status_of(self.watched)
                except RunError:
                    self._status = _UNKNOWN_STATUS
            return self._status

    def _status_of(self, process: WatchedProcess) -> int | None:
        # The server reports before it reaps, so a status is never missed in this order.
        has_ended = process.has_ended
        unreaped = process.unreaped_status() if has_ended else None
        if reported := self._reported():
            return int(reported)
        if not has_ended:
            return None
        return _UNKNOWN_STATUS if unreaped is None else unreaped

    def _reported(self) -> bytes:
        """The status that the server has sent, or nothing.

        It is left in the channel, which a process that the user's program forked may share.
        """
        try:
            return self._channel.recv(32, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except OSError:
            return b""

    def end(self) -> None:
        if self._poll() is None:
            self.watched.kill()
            self.wait(_DYING_S)
        with self._lock:
            if self._status is None:
                self._status = _UNKNOWN_STATUS
            self._channel.close()


class _ForkServer:
    """The launcher's end of one fork server. Making one starts the server's process."""

    def __init__(self, circumstances: object) -> None:
        self.circumstances = circumstances
        self._owner = os.getpid()
        self._channel, theirs = channels.channel_pair()
        with theirs, contextlib.ExitStack() as on_failure:
            on_failure.enter_context(self._channel)
            self._process = subprocess.Popen(
                [*_PYTHON, "emulator.runtime.fork_server", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=_environment(),
                process_group=0,
            )
            on_failure.pop_all()
        self._watched = WatchedProcess(self._process.pid)
        atexit.register(self.end)

    @property
    def is_usable(self) -> bool:
        return self._watched.activity() in (Activity.WORKING, Activity.ASLEEP)

    def fork(
        self, program: str, arguments: Sequence[str], descriptors: dict[int, int], new_session: bool
    ) -> _Forked:
        request = {
            "program": program,
            "arguments": arguments,
            "descriptors": list(descriptors),
            "environment": _environment(),
            "new_session": new_session,
        }
        ours, theirs = channels.channel_pair()
        with contextlib.ExitStack() as on_failure:
            on_failure.enter_context(ours)
            with theirs, contextlib.ExitStack() as stack:
                folder = os.open(".", os.O_PATH)
                stack.callback(os.close, folder)
                sent = [theirs.fileno(), folder, *descriptors.values()]
                socket.send_fds(self._channel, [json.dumps(request).encode()], sent)
            on_failure.pop_all()
        return _Forked(self, ours)

    def receive_pid(self, channel: socket.socket) -> int:
        patience = Patience("fork server", self._watched)
        try:
            answer, _ = channels.receive(channel, patience.check)
        except SilenceError:
            self.end()
            raise
        if not answer:
            self.end()
            raise RunError(f"the fork server vanished: it {ending_of(self._process.returncode)}")
        pid = int(answer)
        if pid < 0:  # a negated errno
            raise failure_of("cannot start a process", OSError(-pid, os.strerror(-pid)))
        return pid

    def retire(self) -> None:
        """Have it exit once all its children have."""
        if os.getpid() == self._owner:
            channels.hang_up(self._channel)

    def end(self) -> None:
        """Kill the server. The processes that it has forked live on."""
        if os.getpid() == self._owner:
            self._channel.close()
            self._process.kill()
            self._process.wait()


_lock = threading.Lock()
_servers: list[_ForkServer] = []


def _running_server() -> _ForkServer | None:
    """The server that was started in the present circumstances, or else a new one."""
    if sys.platform != "linux":
        return None
    present = circumstances()
    with _lock:
        for server in [one for one in _servers if one.circumstances == present]:
            _servers.remove(server)
            if server.is_usable:
                _servers.append(server)  # the most recently used comes last
                return server
            server.end()
        while len(_servers) >= _MOST_SERVERS:
            _servers.pop(0).retire()
        _servers.append(_ForkServer(present))
        return _servers[-1]
