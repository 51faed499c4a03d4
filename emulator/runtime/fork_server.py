"""The fork server: it imports the roles' code once, and forks a process for each request.

A fork of the launcher itself would carry its threads, its open files, a test suite's mocks and the
run's seed into the roles. The other end is `emulator.runtime.spawning`. It exits when their
channel closes.
"""

import atexit
import contextlib
import ctypes
import fcntl
import gc
import importlib
import json
import os
import signal
import socket
import sys
from pathlib import Path
from typing import Any

from emulator import aliases

_PROGRAMS = ("jammer", "sender", "receiver", "keeper")
_USUAL_POLICIES = ("sender.policies.baselines", "sender.policies.prudent_greedy")
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def _import_programs() -> None:
    gc.disable()  # imports make no garbage, and searching for some takes a tenth of their time
    for module in map(aliases.module_of, _PROGRAMS):
        importlib.import_module(module)
        del sys.modules[module]  # it is to run again, as __main__
    for module in _USUAL_POLICIES:
        importlib.import_module(aliases.alias(module))
    gc.freeze()  # or a collection would copy every page that a child shares with us
    gc.enable()


def _serve(channel: socket.socket) -> tuple[dict[str, Any], list[int]]:
    """Returns only in a child, with its request and the descriptors that came with it."""
    status_channels: dict[int, int] = {}  # by process id

    def reap(*_: object) -> None:
        with contextlib.suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                _answer(status_channels.pop(ended[0]), os.waitstatus_to_exitcode(ended[1]))

    signal.signal(signal.SIGCHLD, reap)
    while True:
        request, descriptors, _, _ = socket.recv_fds(channel, 2**20, 16)
        if not request:
            os._exit(0)
        pid_channel, status_channel, *descriptors = descriptors
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD, *_ENDING_SIGNALS])
        if (pid := os.fork()) == 0:
            for descriptor in (channel.detach(), pid_channel, status_channel):
                os.close(descriptor)
            for descriptor in status_channels.values():
                os.close(descriptor)
            return json.loads(request), descriptors
        status_channels[pid] = status_channel
        _answer(pid_channel, pid)
        for descriptor in descriptors:
            os.close(descriptor)
        signal.pthread_sigmask(signal.SIG_SETMASK, [])


def _answer(channel: int, number: int) -> None:
    with contextlib.suppress(OSError):  # the launcher has gone
        os.write(channel, b"%d" % number)
    os.close(channel)


def _become(request: dict[str, Any], folder: int, *descriptors: int) -> None:
    """Make this process what `subprocess.Popen` would have made of the request."""
    if request["new_session"]:
        os.setsid()
    else:
        os.setpgid(0, 0)
    os.fchdir(folder)
    # First move the descriptors clear of the numbers that they are to have.
    numbers = request["descriptors"]
    moved = [fcntl.fcntl(one, fcntl.F_DUPFD, max(numbers) + 1) for one in descriptors]
    for descriptor in (folder, *descriptors):
        os.close(descriptor)
    for descriptor, number in zip(moved, numbers, strict=True):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.argv[1:] = request["arguments"]
    importlib.invalidate_caches()
    _show_as("jamlink", request["program"], *request["arguments"][:1])
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])


def _show_as(*words: str) -> None:
    """Overwrite the command line that `ps` shows, or all the children would have the server's."""
    with contextlib.suppress(OSError, ValueError):
        fields = Path("/proc/self/stat").read_text().rpartition(")")[2].split()
        start, end = map(int, fields[45:47])  # arg_start and arg_end in proc(5)
        title = "\0".join(words).encode()[: end - start - 1].ljust(end - start, b"\0")
        ctypes.memmove(start, title, end - start if start else 0)


def _exit_quickly(status: object) -> None:
    """Skip the interpreter's teardown, which copies every shared page, unless a user's code ran.

    That code may have left files open, and they are flushed only then.
    """
    plugins = sys.modules.get("emulator.scenario.plugins")
    if isinstance(status, int) and not (plugins and plugins.foreign_code):
        atexit._run_exitfuncs()
        os._exit(status)


if __name__ == "__main__":
    for number in _ENDING_SIGNALS:  # A service manager signals every process; the roles act on it.
        signal.signal(number, signal.SIG_IGN)
    _import_programs()
    request, descriptors = _serve(socket.socket(fileno=int(sys.argv[1])))
    _become(request, *descriptors)
    try:
        aliases.run(request["program"])
    except SystemExit as ending:
        _exit_quickly(ending.code)
        raise
    _exit_quickly(0)
