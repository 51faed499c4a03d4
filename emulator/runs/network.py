"""Two small hosts with the jammed link between them, for any program and any protocol."""

import subprocess
import warnings
from pathlib import Path
from typing import Any

from emulator import limits
from emulator.runs.hosts import Host, Hosts
from emulator.runs.life import Life
from emulator.runs.network_options import Command
from emulator.runs.open_link import OpenLink
from emulator.runs.server_process import ServerProcess


class Network(OpenLink):
    """Two hosts joined by a live link.

    `jamlink.network` makes one. Open it with `with` or `async with`.
    """

    def __init__(self, life: Life, hosts: Hosts) -> None:
        super().__init__(life)
        self._hosts = hosts

    @property
    def near(self) -> Host:
        """The client's end, whose packets take the forward link."""
        self._life.check_started()
        return self._hosts.near

    @property
    def far(self) -> Host:
        """The servers' end."""
        self._life.check_started()
        return self._hosts.far

    @property
    def servers(self) -> list[ServerProcess]:
        """Those that the keyword `server` or the method `serve` has started, in order."""
        return self._hosts.servers

    @property
    def scratch(self) -> Path:
        """A folder for the programs on both hosts, which know it as `JAMLINK_SCRATCH`."""
        self._life.check_started()
        return self._hosts.scratch

    def serve(
        self, command: Command, *, wait: float = limits.SERVER_WAIT_SECONDS, **options: Any
    ) -> "subprocess.Popen[Any]":
        """Start a server on the far host, and return once it listens on some TCP or UDP port.

        After `wait` seconds it warns, and returns all the same. Link time runs meanwhile, which
        it does not for the keyword `server` of `jamlink.network`.
        """
        self._life.check_started()
        if problem := self._hosts.serve(command, wait, options):
            warnings.warn(problem, stacklevel=2)
        return self.servers[-1].process
