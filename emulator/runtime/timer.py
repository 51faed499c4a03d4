"""Timers that wake a trio task at a deadline, given in `time.monotonic_ns` nanoseconds."""

import contextlib
import ctypes
import math
import os
import sys
import time
from typing import Protocol

import trio

TIMER_VARIABLE = "JAMLINK_TIMER"


class Timer(Protocol):
    """A deadline that one task can wait for, and any other can move."""

    def set(self, deadline: float) -> None:
        """Move the deadline, also while a task waits for it."""

    async def wait(self) -> None: ...

    def close(self) -> None: ...


class PortableTimer:
    """A timer on trio's deadlines. They work everywhere, but on Linux round up to a millisecond."""

    def __init__(self) -> None:
        self._deadline = math.inf
        self._scope = trio.CancelScope()

    def set(self, deadline: float) -> None:
        self._deadline = trio.current_time() + (deadline - time.monotonic_ns()) / 1e9
        self._scope.deadline = self._deadline

    async def wait(self) -> None:
        with trio.CancelScope(deadline=self._deadline) as self._scope:
            await trio.sleep_forever()

    def close(self) -> None:
        pass


class LinuxTimer:
    """A timerfd, through ctypes because `os` has it only from Python 3.13."""

    _ABSOLUTE = 1

    def __init__(self) -> None:
        libc = ctypes.PyDLL(None, use_errno=True)  # no call blocks, so the GIL may stay held
        self._fd: int = libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError(ctypes.get_errno(), "timerfd_create")
        self._settime = libc.timerfd_settime
        self._spec = (ctypes.c_long * 4)()  # struct itimerspec: an interval, then a value

    def set(self, deadline: float) -> None:
        # Setting a timerfd clears a pending expiry, so it never has to be read. A deadline of 0
        # would disarm it, hence the minimum of 1.
        self._spec[2], self._spec[3] = divmod(max(int(deadline), 1), 10**9)
        self._settime(self._fd, self._ABSOLUTE, self._spec, None)

    async def wait(self) -> None:
        await trio.lowlevel.wait_readable(self._fd)

    def close(self) -> None:
        os.close(self._fd)


def precise_timer() -> Timer:
    """The best timer of this system, unless JAMLINK_TIMER is "portable"."""
    if sys.platform == "linux" and os.environ.get(TIMER_VARIABLE) != "portable":
        with contextlib.suppress(OSError, AttributeError):
            return LinuxTimer()
    return PortableTimer()
