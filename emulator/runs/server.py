"""A server on a network's far host: when it is ready, and how it ended."""

import subprocess
import time
from collections.abc import Callable
from typing import Any

from emulator.errors import RunError
from emulator.netns.sides import FAR
from emulator.runs.network_options import Command


class Server:
    """One of `Network.servers`."""

    def __init__(self, command: Command, process: "subprocess.Popen[Any]") -> None:
        self.command, self.process = command, process

    def _wait_until_listening(
        self, listeners: Callable[[], list[bool]], wait_s: float
    ) -> str | None:
        deadline = time.monotonic() + wait_s
        while not any(new := listeners()):
            if status := self.process.poll():  # a daemon's first process ends with 0
                raise RunError(f"the server ended with status {status} before it listened")
            if time.monotonic() >= deadline:
                if new:
                    remedy = f"have it listen on {FAR.address} or 0.0.0.0"
                    return f"the server listens only on its own loopback; {remedy}"
                return f"the server listens on no port after {wait_s:g} s" if wait_s else None
            time.sleep(0.005)
        return None
