"""Stops a policy that loops without yielding, and says where it was.

A thread looks at the policy's stack a few times a second, which costs the decisions nothing.
"""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable
from types import FrameType

from emulator.errors import place_in
from emulator.link.queue import Queue
from emulator.policy.scheduler import ChosenPolicy, OverdueError, Scheduler

_PERIOD_S = 0.2
_WARN_AFTER_S = 3.0
_GRACE_S = 2.0
"""How long past the limit `keep_alive` is still called.

It must stop in the end, since the exception cannot stop a policy that is blocked in a system call,
or that catches everything.
"""
_LONGEST_GAP_S = 1.0
"""A longer gap between two looks means that the whole process was stopped, and counts as this."""


class Watchdog:
    """Watches the decisions that the calling thread makes on `queue`, until `close`.

    Args:
        warn: Told once of a decision that takes suspiciously long.
        keep_alive: Called regularly while a decision blocks that thread.
    """

    def __init__(
        self,
        chosen: ChosenPolicy,
        queue: Queue,
        limit_s: float,
        warn: Callable[[str], None],
        keep_alive: Callable[[], None] = lambda: None,
    ) -> None:
        self._name = chosen.name
        self._queue = queue
        self._limit_s = limit_s
        self._warn = warn
        self._keep_alive = keep_alive
        self._watched = threading.get_ident()
        self._warned = False
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="jamlink watchdog", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        turn = -1  # the link time of the decision that the last look found, if it found one
        taken_s = 0.0
        looked_at = time.monotonic()
        while not self._closed.wait(_PERIOD_S):
            gap_s = min(time.monotonic() - looked_at, _LONGEST_GAP_S)
            looked_at = time.monotonic()
            frames = self._frames_of_policy()
            if not frames:
                turn = -1
            elif turn != self._queue.now:
                turn = self._queue.now
                taken_s = 0.0
            else:
                taken_s += gap_s
                self._act(frames, taken_s)

    def _frames_of_policy(self) -> list[tuple[FrameType, int]]:
        """The policy's stack, innermost first. It is empty unless a decision is being made."""
        frames = list(traceback.walk_stack(sys._current_frames().get(self._watched)))
        for depth, (frame, _) in enumerate(frames):
            if frame.f_code is Scheduler.decide.__code__:
                return frames[:depth] if frame.f_locals["self"].queue is self._queue else []
        return []

    def _act(self, frames: list[tuple[FrameType, int]], taken_s: float) -> None:
        at_breakpoint = any(frame.f_globals.get("__name__") == "bdb" for frame, _ in frames)
        if at_breakpoint or taken_s < self._limit_s + _GRACE_S:
            self._keep_alive()
        if at_breakpoint:
            return
        if taken_s >= self._limit_s:
            thread = ctypes.c_ulong(self._watched)
            error = ctypes.py_object(OverdueError)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, error)
        if taken_s >= min(_WARN_AFTER_S, self._limit_s + _GRACE_S) and not self._warned:
            self._warned = True
            place = place_in(traceback.StackSummary.extract(reversed(frames)))
            self._warn(f"policy {self._name} has not yielded for {taken_s:.0f} s\n  {place}")
