"""A server on a network's far host: when it is ready, and how it ended."""

import os
import shlex
import subprocess
import time
from collections.abc import Callable, Collection
from typing import Any

from emulator.errors import RunError
from emulator.netns.sides import FAR
from emulator.runs.network_options import Command
from emulator.runtime.liveness import ending_of

_LOOK_S = 0.005
"""The pause between two looks at a starting server's sockets."""


class ServerProcess:
    """A server that runs on a network's far host, as `Network.servers` lists it."""

    command: Command
    process: "subprocess.Popen[Any]"

    def __init__(self, command: Command, process: "subprocess.Popen[Any]") -> None:
        self.command = command
        self.process = process
        self._sockets: Collection[str] = ()
        self._outlived_the_run = False
        self._end_is_reported = False

    @property
    def status(self) -> int | None:
        """As `Popen.returncode`, but None also if it ran until the network ended it."""
        return None if self._outlived_the_run else self.process.poll()

    @property
    def died(self) -> bool:
        """Whether it has ended with a failure. A daemon's first process ends with 0."""
        return bool(self.status)

    def __str__(self) -> str:
        words = self.command
        return words if isinstance(words, str) else shlex.join(map(os.fsdecode, words))

    def _ending(self) -> str:
        return ending_of(self.status or 0)

    def _wait_until_listening(
        self, new_sockets: Callable[[], dict[str, bool]], wait_s: float
    ) -> str | None:
        """Wait for a socket that the near host can reach. Returns a warning if none comes.

        `new_sockets` gives the sockets that have begun to listen, and whether each can be reached.
        """
        deadline = time.monotonic() + wait_s
        found = new_sockets()
        while not any(found.values()):
            if self.died:
                raise RunError(f"the server {self._ending()} before it listened: {self}")
            if time.monotonic() >= deadline:
                break
            time.sleep(_LOOK_S)
            found = new_sockets()
        self._sockets = found.keys()
        if any(found.values()):
            return None
        if found:
            remedy = f"have it listen on {FAR.address} or 0.0.0.0"
            return f"the server listens only on its own loopback; {remedy}"
        if not wait_s:  # the caller asked not to wait
            return None
        self._end_is_reported = self.status is not None
        exited = f", and has {self._ending()}" if self._end_is_reported else ""
        return f"the server listens on no port after {wait_s:g} s{exited}: {self}"

    def _take_leave(self, listening: Collection[str] | None) -> str | None:
        """The network is about to end it. Returns a warning if it has gone already.

        `listening` holds the far host's sockets, if they are known.
        """
        self._outlived_the_run = self.status is None
        still_listens = listening is None or any(sock in listening for sock in self._sockets)
        is_a_daemon = not self.died and still_listens
        if self._outlived_the_run or is_a_daemon or self._end_is_reported:
            return None
        return f"the server {self._ending()} before the run was over: {self}"
