"""Runs the user's command as if the shell had started it: same terminal, signals and status."""

import contextlib
import errno
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.cli.group_signals import GroupSignals
from emulator.errors import JamlinkError
from emulator.runtime.inheritance import restore_sigchld

if TYPE_CHECKING:
    from emulator.runs.hosts import Host
    from emulator.runs.life import Life

_PASSED_ON = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2")
_SHELL = "/bin/sh"
_LOOK_S = 0.1
_LOOKS_BEFORE_KILL = 20


class CannotRunError(JamlinkError):
    """It has the exit status that a shell would give."""

    def __init__(self, name: str, error: OSError) -> None:
        missing = isinstance(error, FileNotFoundError)
        super().__init__(f"{name}: {'command not found' if missing else error.strerror}")
        self.status = 127 if missing else 126


def original_environment() -> dict[str, str]:
    """As we were given it, before Python and jamlink added to it."""
    if sys.platform != "linux":
        return dict(os.environ)
    pairs = (
        entry.partition(b"=") for entry in Path("/proc/self/environ").read_bytes().split(b"\0")
    )
    return {
        os.fsdecode(name): os.fsdecode(value) for name, equals, value in pairs if equals and name
    }


def run_in_foreground(host: "Host", command: Sequence[str], life: "Life") -> int:
    """Returns its exit status. If the link ends first, the command is told to terminate."""
    passed_on: set[int] = {signal.Signals[name] for name in _PASSED_ON}
    watched = {signal.SIGCHLD, signal.SIGALRM, *passed_on}
    with _blocked(watched) as mask, contextlib.closing(GroupSignals()) as group:

        def prepare() -> None:
            for number in passed_on:  # jamlink's own handlers must not run in the command
                if callable(signal.getsignal(number)):
                    signal.signal(number, signal.SIG_DFL)
            restore_sigchld()
            for number in group.waiting() & passed_on:  # they came before it was in the group
                os.kill(os.getpid(), number)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

        process = _start(host, command, prepare)
        # A timer stands in for `sigtimedwait`, which in CPython returns uninitialised memory if
        # its timeout passes while the process is suspended, as by Ctrl-Z.
        signal.setitimer(signal.ITIMER_REAL, _LOOK_S, _LOOK_S)
        looks_since_the_end = 0
        while process.poll() is None:
            number = signal.sigwaitinfo(watched).si_signo
            # What is sent to our group, such as Ctrl-C, has reached the command if it is in there.
            if number in passed_on and not (
                group.take(number) and os.getpgid(process.pid) == os.getpgrp()
            ):
                process.send_signal(number)
            looks_since_the_end += life.over
            if looks_since_the_end == 1:
                process.terminate()
            elif looks_since_the_end > _LOOKS_BEFORE_KILL:
                process.kill()
    return 128 - process.returncode if process.returncode < 0 else process.returncode


@contextlib.contextmanager
def _blocked(watched: set[int]) -> Iterator[set[int]]:
    """Gives the earlier mask."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, watched)
    try:
        yield mask
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        while watched & signal.sigpending():
            signal.sigwait(watched)  # none of these is to end jamlink
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start(
    host: "Host", command: Sequence[str], prepare: Callable[[], None]
) -> "subprocess.Popen[bytes]":
    try:
        return host.popen(
            command,
            env=original_environment(),
            close_fds=False,  # it keeps what the shell opened for it; ours are not inheritable
            preexec_fn=prepare,
        )
    except OSError as error:
        if error.errno == errno.ENOEXEC and command[0] != _SHELL:  # a script with no #!
            script = shutil.which(command[0]) or command[0]
            return _start(host, [_SHELL, script, *command[1:]], prepare)
        raise CannotRunError(command[0], error) from None
