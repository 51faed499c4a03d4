"""The fork server: it imports the roles' code once, and forks a process for each request.

A fork of the launcher itself would carry its threads, its open files, a test suite's mocks and the
run's seed into the roles. The other end is `emulator.runtime.spawning`. It exits with the launcher.
"""

import atexit
import contextlib
import ctypes
import errno
import gc
import importlib
import json
import os
import signal
import socket
import sys
import time
from pathlib import Path
from typing import Any

from emulator import aliases
from emulator.runtime import channels
from emulator.runtime.liveness import LAUNCHER_LOOK_S, launcher_process

_PROGRAMS = ("jammer", "sender", "receiver", "keeper")
_USUAL_POLICIES = ("sender.policies.baselines", "sender.policies.prudent_greedy")
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ARG_START_AND_END = slice(45, 47)
"""Where those fields of proc(5) are, among the ones after the command's name in /proc/PID/stat."""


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
    """Fork a child for each request. It returns only in a child, with the request and descriptors.

    The first descriptor of a request is a channel for the answers: the child's process id, or a
    negated `errno`, and in the end its exit status.
    """
    launcher = launcher_process()
    answer_channels: dict[int, int] = {}  # by process id

    def reap(*_: object) -> None:
        """Report the status of each child that has ended, and then reap it.

        In that order, the launcher has the status by the time that the process is gone.
        """
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])  # no call within a call
        with contextlib.suppress(ChildProcessError):
            while ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                status = ended.si_status if ended.si_code == os.CLD_EXITED else -ended.si_status
                answers = answer_channels.pop(ended.si_pid)
                _answer(answers, status)
                os.close(answers)
                os.waitpid(ended.si_pid, 0)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    signal.signal(signal.SIGCHLD, reap)
    while True:
        request, descriptors = channels.next_request(channel, launcher)
        if not request:
            while answer_channels and not launcher.has_ended:  # it still wants their statuses
                time.sleep(LAUNCHER_LOOK_S)
            os._exit(0)
        answers, *descriptors = descriptors
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD, *_ENDING_SIGNALS])
        try:
            pid = os.fork()
        except OSError as error:
            pid = -(error.errno or errno.EAGAIN)
        if pid == 0:
            for descriptor in (channel.detach(), answers, *answer_channels.values()):
                os.close(descriptor)
            return json.loads(request), descriptors
        _answer(answers, pid)
        if pid > 0:
            answer_channels[pid] = answers
        else:
            os.close(answers)
        for descriptor in descriptors:
            os.close(descriptor)
        signal.pthread_sigmask(signal.SIG_SETMASK, [])


def _answer(channel: int, number: int) -> None:
    with contextlib.suppress(OSError):  # the launcher has gone
        os.write(channel, b"%d" % number)


def _become(request: dict[str, Any], folder: int, *descriptors: int) -> None:
    """Make this process what `subprocess.Popen` would have made of the request."""
    if request["new_session"]:
        os.setsid()
    else:
        os.setpgid(0, 0)
    os.fchdir(folder)
    os.close(folder)
    numbers = request["descriptors"]
    moved = [_moved_clear_of(numbers, descriptor) for descriptor in descriptors]
    for descriptor, number in zip(moved, numbers, strict=True):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.environ.clear()
    os.environ.update(request["environment"])
    time.tzset()
    sys.argv[1:] = request["arguments"]
    importlib.invalidate_caches()
    _show_as("jamlink", request["program"], *request["arguments"][:1])
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])


def _moved_clear_of(numbers: list[int], descriptor: int) -> int:
    """The descriptor, or a copy of it, with a number that is not among `numbers`.

    Copies that land on one of those stay open, until `dup2` replaces them.
    """
    while descriptor in numbers:
        descriptor = os.dup(descriptor)
    return descriptor


def _show_as(*words: str) -> None:
    """Overwrite the command line that `ps` shows, or all the children would have the server's."""
    with contextlib.suppress(OSError, ValueError):
        fields = Path("/proc/self/stat").read_text().rpartition(")")[2].split()
        start, end = map(int, fields[_ARG_START_AND_END])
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
    request, descriptors = _serve(channels.inherited_channel(int(sys.argv[1])))
    _become(request, *descriptors)
    try:
        aliases.run(request["program"])
    except SystemExit as ending:
        _exit_quickly(ending.code)
        raise
    _exit_quickly(0)
