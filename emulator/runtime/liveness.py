"""What another process is doing, and how long to wait for it.

A fixed time limit is wrong both ways: on a busy machine it fails a process that is only slow, and
it is needlessly long for one that has been stopped. So a wait goes on while the process works.
Only Linux tells that; elsewhere a process that exists counts as asleep.
"""

import contextlib
import enum
import os
import signal
import time
from typing import NamedTuple

from emulator.errors import RunError

LAUNCHER_VARIABLE = "JAMLINK_LAUNCHER"
"""Gives a supporting process the id of the process that it serves."""
LOOK_S = 0.05
"""How often a wait looks at the process that it waits for."""
LAUNCHER_LOOK_S = 0.5
"""How often a supporting process looks whether its launcher is still there."""

_STOPPED_S = 4.0
"""How long a wait bears with a stopped process.

That is longer than the roles wait for each other, so that a running link reports a failure first.
"""
_LONGEST_LOOK_S = 0.5

_STATE, _START_TIME, _EXIT_CODE = 0, 19, 49
"""Where those fields of proc(5) are, among the ones after the command's name in /proc/PID/stat."""


class Activity(enum.Enum):
    """What a process is doing."""

    WORKING = enum.auto()
    """It is running, or is held up by a busy core or disk."""
    ASLEEP = enum.auto()
    STOPPED = enum.auto()
    ENDED = enum.auto()


_ACTIVITIES = {
    **dict.fromkeys("RD", Activity.WORKING),
    **dict.fromkeys("Tt", Activity.STOPPED),
    **dict.fromkeys("ZX", Activity.ENDED),
}
"""By the letter of the state in proc(5)."""


class _Stat(NamedTuple):
    """What we need of /proc/PID/stat."""

    state: str
    start_time: int
    wait_status: int


def _read_stat(pid: int) -> _Stat | None:
    try:
        if os.readlink("/proc/self") != str(os.getpid()):
            return None  # this /proc shows another namespace of process ids
        with open(f"/proc/{pid}/stat", "rb") as file:
            fields = file.read().rpartition(b")")[2].split()
        return _Stat(fields[_STATE].decode(), int(fields[_START_TIME]), int(fields[_EXIT_CODE]))
    except (OSError, IndexError):
        return None


class WatchedProcess:
    """A process that need not be our child. A later one that gets its id is not taken for it."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._first_seen = _read_stat(pid)

    def activity(self) -> Activity:
        stat = _read_stat(self.pid)
        if stat is None:
            return Activity.ASLEEP if self._exists() else Activity.ENDED
        if self._first_seen and stat.start_time != self._first_seen.start_time:
            return Activity.ENDED
        return _ACTIVITIES.get(stat.state, Activity.ASLEEP)

    def _exists(self) -> bool:
        if os.name != "posix":  # on Windows, the signal 0 would end it
            return True
        try:
            os.kill(self.pid, 0)
        except OSError as error:
            return not isinstance(error, ProcessLookupError)
        return True

    @property
    def has_ended(self) -> bool:
        return self.activity() is Activity.ENDED

    def unreaped_status(self) -> int | None:
        """Its `returncode`, if it has ended and its parent has yet to collect that."""
        stat = _read_stat(self.pid)
        if stat is None or stat.state != "Z":
            return None
        return os.waitstatus_to_exitcode(stat.wait_status)

    def kill(self) -> None:
        if not self.has_ended:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)


def launcher_process() -> WatchedProcess:
    """The process that this supporting process serves.

    The end of a pipe from it does not tell that it has died, since any process that the user's
    program has forked holds a copy of that pipe.
    """
    return WatchedProcess(int(os.environ.get(LAUNCHER_VARIABLE, os.getppid())))


class SilenceError(RunError):
    """A process that was waited for did nothing for too long."""


class Patience:
    """The limit of one wait for a process, which is called `name` in the error.

    It runs out when the process has done no work for `asleep_s`, or sooner if it is stopped.
    """

    def __init__(self, name: str, process: WatchedProcess, asleep_s: float = 10) -> None:
        self._name = name
        self._process = process
        self._asleep_s = asleep_s
        self._idle_s = 0.0
        self._looked_at = time.monotonic()

    def check(self) -> None:
        """Call it at least every `LOOK_S`. Raises `SilenceError` when it has run out."""
        now = time.monotonic()
        if now - self._looked_at < LOOK_S:
            return
        # Time for which we were suspended ourselves, as by Ctrl-Z, is not held against it.
        self._idle_s += min(now - self._looked_at, _LONGEST_LOOK_S)
        self._looked_at = now
        activity = self._process.activity()
        if activity is Activity.WORKING:
            self._idle_s = 0
        elif activity is Activity.STOPPED and self._idle_s > _STOPPED_S:
            raise self._error("it has been stopped, by a signal or a debugger")
        elif self._idle_s > self._asleep_s:
            raise self._error(f"it has done nothing for {self._asleep_s:g} s")

    def _error(self, why: str) -> SilenceError:
        return SilenceError(f"the {self._name} (process {self._process.pid}) did not answer: {why}")


def ending_of(status: int) -> str:
    """How a process ended, from its `returncode`."""
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with status {status}"
