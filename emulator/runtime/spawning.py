"""Starts a role or a keeper: through the fork server on Linux, and otherwise as a new interpreter.

This module imports little, so that a command can start the server before its own imports.
"""

import atexit
import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import weakref
from collections.abc import Sequence
from typing import Protocol

_PYTHON = (sys.executable, "-P", "-m")
_INHERITED = ("Umask", "Uid", "Gid", "Groups", "CapEff", "Cpus_allowed")


class Spawned(Protocol):
    @property
    def pid(self) -> int: ...

    def wait(self) -> int: ...

    def kill(self) -> None: ...


def spawn(
    program: str,
    arguments: Sequence[str],
    stdin: int,
    stdout: int,
    descriptors: Sequence[int] = (),
    *,
    new_session: bool = False,
) -> Spawned:
    """The process has a group of its own, so that Ctrl-C reaches only the launcher."""
    with contextlib.suppress(OSError), _lock:
        if server := _running_server():
            by_number = {0: stdin, 1: stdout, 2: 2} | {number: number for number in descriptors}
            return server.fork(program, arguments, by_number, new_session)
    return subprocess.Popen(
        [*_PYTHON, "emulator.aliases", program, *arguments],
        stdin=stdin,
        stdout=stdout,
        pass_fds=descriptors,
        env=_environment(),
        start_new_session=new_session,
        process_group=0 if os.name == "posix" and not new_session else None,
    )


def warm_up() -> None:
    """Start the fork server now, so that it imports while the caller does."""
    with contextlib.suppress(OSError), _lock:
        _running_server()


def _environment() -> dict[str, str]:
    """A role does no linear algebra, and OpenBLAS's threads busy-wait at start-up."""
    return os.environ | {"OPENBLAS_NUM_THREADS": "1"}


class _Forked:
    """A child of the fork server, which sends its process id, and in the end its exit status."""

    def __init__(self, pid_channel: socket.socket, status_channel: socket.socket) -> None:
        self._pid_channel, self._status_channel = pid_channel, status_channel
        weakref.finalize(self, pid_channel.close)
        weakref.finalize(self, status_channel.close)

    @property
    def pid(self) -> int:
        """0 if the server died before it could fork."""
        return int(self._pid_channel.recv(32, socket.MSG_PEEK) or 0)

    def wait(self) -> int:
        return int(self._status_channel.recv(32, socket.MSG_PEEK) or 1)

    def kill(self) -> None:
        try:
            self._status_channel.recv(32, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except BlockingIOError:  # it has not ended, so the id is still its own
            with contextlib.suppress(ProcessLookupError):
                if pid := self.pid:
                    os.kill(pid, signal.SIGKILL)


class _ForkServer:
    def __init__(self, circumstances: object) -> None:
        self.circumstances, self._owner = circumstances, os.getpid()
        self.channel, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self.process = subprocess.Popen(
                [*_PYTHON, "emulator.runtime.fork_server", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=_environment(),
                process_group=0,
            )
        atexit.register(self._end)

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
        ours, theirs = zip(socket.socketpair(), socket.socketpair(), strict=True)
        forked = _Forked(*ours)
        with theirs[0], theirs[1], contextlib.ExitStack() as stack:
            stack.callback(os.close, folder := os.open(".", os.O_PATH))
            sent = [theirs[0].fileno(), theirs[1].fileno(), folder, *descriptors.values()]
            socket.send_fds(self.channel, [json.dumps(request).encode()], sent)
        return forked

    def _end(self) -> None:
        if os.getpid() == self._owner:
            self.channel.close()
            self.process.kill()
            self.process.wait()


_lock = threading.Lock()
_servers: list[_ForkServer] = []


def _running_server() -> _ForkServer | None:
    """The server that was started in the present circumstances, or else a new one."""
    if sys.platform != "linux":
        return None
    circumstances = _circumstances()
    for server in _servers:
        if server.circumstances == circumstances and server.process.poll() is None:
            return server
    _servers.append(_ForkServer(circumstances))
    return _servers[-1]


def _circumstances() -> object:
    """What a new process would inherit from this thread, and a request cannot carry."""
    variables = {k: v for k, v in os.environ.items() if k.startswith(("PYTHON", "LD_"))}
    with open("/proc/thread-self/status") as status, open("/proc/self/limits") as limits:
        rights = [line for line in status if line.startswith(_INHERITED)], limits.read()
    return os.getpid(), variables, rights, os.readlink("/proc/thread-self/ns/net")
