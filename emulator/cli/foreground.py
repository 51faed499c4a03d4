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

from emulator.errors import JamlinkError
from emulator.runtime.inheritance import restore_sigchld

if TYPE_CHECKING:
    from emulator.runs.hosts import Host
    from emulator.runs.life import Life

_PASSED_ON = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2")
_SHELL = "/bin/sh"
_LOOK_S = 0.1
_LOOKS_BEFORE_KILL = 20
"""After the link has ended and the command has been told to terminate."""
# A shell's exit statuses.
_NOT_EXECUTABLE = 126
_NOT_FOUND = 127
_KILLED_BY_SIGNAL = 128
"""The signal's number is added to this."""


class CannotRunError(JamlinkError):
    """The user's command could not be started. It has the exit status that a shell would give."""

    def __init__(self, name: str, error: OSError) -> None:
        missing = isinstance(error, FileNotFoundError)
        super().__init__(f"{name}: {'command not found' if missing else error.strerror}")
        self.status = _NOT_FOUND if missing else _NOT_EXECUTABLE


def original_environment() -> dict[str, str]:
    """The environment as we were given it, before Python and jamlink added to it."""
    if sys.platform != "linux":
        return dict(os.environ)
    environment = {}
    for entry in Path("/proc/self/environ").read_bytes().split(b"\0"):
        name, equals, value = entry.partition(b"=")
        if name and equals:
            environment[os.fsdecode(name)] = os.fsdecode(value)
    return environment


def run_in_foreground(host: "Host", command: Sequence[str], life: "Life") -> int:
    """Run the command, and return its exit status. If the link ends first, it is terminated."""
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
            if number in passed_on:
                # A signal to our group, such as Ctrl-C, has reached the command if it is in there.
                has_reached_it = group.take(number) and os.getpgid(process.pid) == os.getpgrp()
                if not has_reached_it:
                    process.send_signal(number)
            if life.over:
                looks_since_the_end += 1
            if looks_since_the_end == 1:
                process.terminate()
            elif looks_since_the_end > _LOOKS_BEFORE_KILL:
                process.kill()
    if process.returncode < 0:
        return _KILLED_BY_SIGNAL + abs(process.returncode)
    return process.returncode


@contextlib.contextmanager
def _blocked(watched: set[int]) -> Iterator[set[int]]:
    """Block these signals, and give the earlier mask. At the end, discard any that are pending."""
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


class GroupSignals:
    """The signals that our process group has had, as opposed to those sent to us alone.

    The kernel does not say which a signal was. So an idle process in the group acts as a witness:
    its signals are blocked, and /proc shows those that are waiting for it.

    Make this while the signals of interest are blocked, since the witness inherits that.
    """

    def __init__(self) -> None:
        self._witness = _start_witness()
        self._seen: set[int] = set()

    def waiting(self) -> set[int]:
        """The signals that the group has had since the witness started."""
        status = Path(f"/proc/{self._witness.pid}/status").read_text()
        bits = int(status.partition("ShdPnd:")[2].split()[0], 16)
        return {bit + 1 for bit in range(bits.bit_length()) if bits >> bit & 1}

    def take(self, number: int) -> bool:
        """Whether this signal, which we have just had, went to the group."""
        if self.waiting():  # they cannot be cleared, so the witness is replaced
            fresh = _start_witness()
            self._seen |= self.waiting()
            self.close()
            self._witness = fresh
        went_to_the_group = number in self._seen
        self._seen.discard(number)
        return went_to_the_group

    def close(self) -> None:
        with self._witness:
            self._witness.kill()


def _start_witness() -> "subprocess.Popen[bytes]":
    """Start an idle process. It ends when we do, at the end of its input."""
    cat = shutil.which("cat", path=os.defpath) or "cat"
    return subprocess.Popen([cat], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
