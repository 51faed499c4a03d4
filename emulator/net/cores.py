"""Reserves a core for a run, and keeps a role on it. `jammer/placement.py` says why."""

import contextlib
import os
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

CORES_VARIABLE = "JAMLINK_CORES"

_NAME = "\0jamlink-core-{}"
"""An abstract socket name leaves no file, and is free again however the process ends."""
_LAST_CORE_FIELD = 36
"""Of /proc/self/stat, counted from the end of the program's name."""


def _allowed() -> set[int]:
    """The cores to choose from; none if the choice is not ours."""
    if sys.platform != "linux" or os.environ.get(CORES_VARIABLE) == "any":
        return set()
    return os.sched_getaffinity(0)


def _current() -> int | None:
    with contextlib.suppress(OSError, ValueError, IndexError):
        return int(
            Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[_LAST_CORE_FIELD]
        )
    return None


@contextlib.contextmanager
def reserved_core() -> Iterator[int | None]:
    """A core that no other run has, if there is a choice; at best the one that we are on."""
    current, allowed = _current(), _allowed()
    for core in sorted(allowed if len(allowed) > 1 else (), key=lambda core: core != current):
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(socket.socket(socket.AF_UNIX)).bind(_NAME.format(core))
            except OSError:
                continue
            yield core
            return
    yield None


class Affinity:
    """Moves this thread among the cores that it was started with."""

    def __init__(self) -> None:
        self.core: int | None = None
        self._allowed = _allowed()
        given = os.sched_getaffinity(0) if sys.platform == "linux" else range(os.cpu_count() or 1)
        self.roomy = self._several = len(given) > 1
        """There is another core for a peer to run on, so a spin does not hold it up."""

    def move(self, core: int | None) -> None:
        """None is any core."""
        self.core, self.roomy = core, self._several and core is None
        if self._allowed and sys.platform == "linux":
            with contextlib.suppress(OSError):  # the cores may have been taken from us
                os.sched_setaffinity(0, self._allowed & {core} or self._allowed)

    def close(self) -> None:
        if self.core is not None:
            self.move(None)
