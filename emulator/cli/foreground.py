"""Runs the user's command as if the shell had started it: same terminal, signals and status."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.errors import JamlinkError

if TYPE_CHECKING:
    from emulator.runs.launcher import Launch
    from emulator.runs.network import Host

_PASSED_ON = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2")
_SI_KERNEL = 0x80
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


def run_in_foreground(host: "Host", command: Sequence[str], launch: "Launch") -> int:
    """Returns its exit status. If the link ends first, the command is told to terminate."""
    passed_on = {signal.Signals[name] for name in _PASSED_ON}
    watched = {signal.SIGCHLD, signal.SIGALRM, *passed_on}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, watched)
    try:
        process = _start(host, command, mask)
        # A timer stands in for `sigtimedwait`, which in CPython returns uninitialised memory if
        # its timeout passes while the process is suspended, as by Ctrl-Z.
        signal.setitimer(signal.ITIMER_REAL, _LOOK_S, _LOOK_S)
        looks_since_the_end = 0
        while process.poll() is None:
            got = signal.sigwaitinfo(watched)
            # What the terminal sends, such as Ctrl-C, has reached the command too.
            if got.si_signo in passed_on and not _from_the_keyboard(got):
                process.send_signal(got.si_signo)
            looks_since_the_end += launch.over
            if looks_since_the_end == 1:
                process.terminate()
            elif looks_since_the_end > _LOOKS_BEFORE_KILL:
                process.kill()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        while watched & signal.sigpending():
            signal.sigwait(watched)  # none of these is to end jamlink
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return 128 - process.returncode if process.returncode < 0 else process.returncode


def _from_the_keyboard(got: signal.struct_siginfo) -> bool:
    return got.si_code == _SI_KERNEL and got.si_signo in (signal.SIGINT, signal.SIGQUIT)


def _start(host: "Host", command: Sequence[str], mask: set[int]) -> "subprocess.Popen[bytes]":
    try:
        return host.popen(
            command,
            env=original_environment(),
            close_fds=False,  # it keeps what the shell opened for it; ours are not inheritable
            preexec_fn=lambda: signal.pthread_sigmask(signal.SIG_SETMASK, mask),
        )
    except OSError as error:
        raise CannotRunError(command[0], error) from None
