"""Starts the three roles on free ports, follows them, and leaves no process behind.

It blocks and uses no event loop, so that it works whichever loop the caller runs, if any.
"""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from emulator.errors import JamlinkError, RunError
from emulator.results import directory
from emulator.results.result import Result, load_run, note_failure
from emulator.runs.child import Child
from emulator.runtime import control
from emulator.runtime.address import Address, parse_address
from emulator.runtime.environment import read_key
from emulator.scenario.setup import Setup
from emulator.wire.datagram import Envelope

_EXIT_TIMEOUT_S = 1.0
_STOP_TIMEOUT_S = 4.0


class Launch:
    """A live run in the claimed `folder`. `arguments` and open `descriptors` are by role."""

    def __init__(
        self,
        setup: Setup,
        folder: Path,
        *,
        listen: str = "127.0.0.1:0",
        arguments: Mapping[str, Sequence[str]] | None = None,
        descriptors: Mapping[str, int] | None = None,
    ) -> None:
        self.setup, self.folder = setup, folder.absolute()
        self.jammer: Address
        self._listen, self._arguments = listen, arguments or {}
        self._descriptors = {role: [number] for role, number in (descriptors or {}).items()}
        self._children: dict[str, Child] = {}
        self._changed = threading.Event()
        self._error: JamlinkError | None = None
        self._closed = self._stopping = False

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self) -> None:
        scenario, listen = self.setup.scenario, parse_address(self._listen, any_port=True)
        self._envelope = Envelope(read_key(None, listen))
        role_arguments = {
            "jammer": ["-", f"--listen={listen}", f"--out={self.folder}"],
            "sender": [],
            "receiver": [],
        }
        for name, one in zip(("sender", "receiver"), self.setup.directions, strict=False):
            role_arguments[name].append(f"--policy={one.scenario.tables['policy']['name']}")
        # Start all three before waiting for any, so that they get ready side by side.
        for name, arguments in role_arguments.items():
            arguments += self._arguments.get(name, ())
            self._children[name] = Child(
                name, arguments, self._changed, self._descriptors.get(name, ())
            )
        self._children["jammer"].order(tables=scenario.tables, origin=scenario.origin)
        host, port = self.listening("jammer")
        self.jammer = Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
        for name in ("sender", "receiver"):
            self._children[name].order(jammer=str(self.jammer))

    def listening(self, role: str) -> Address:
        """Wait until a role has opened its port."""
        child = self._children[role]
        self._wait_until(lambda: child.listening is not None or self.over, None)
        if child.listening is None:
            self.result()
            raise RunError(f"the {role} ended before it had a port")
        return parse_address(child.listening)

    def _wait_until(self, condition: Callable[[], bool], timeout_s: float | None) -> bool:
        deadline = time.monotonic() + (timeout_s or 0)
        while not condition():
            left = 1.0 if timeout_s is None else deadline - time.monotonic()
            if left <= 0:
                return False
            self._changed.wait(left)
            self._changed.clear()
        return True

    @property
    def over(self) -> bool:
        children = self._children
        return self._closed or children["jammer"].ended or any(c.error for c in children.values())

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether the run is over."""
        return self._wait_until(lambda: self.over, timeout_s)

    def command(self, name: str, timeout: float = 3.0, **arguments: object) -> dict[str, Any]:
        if self.over:
            self.result()
            raise RunError("the run has ended")
        return control.command(self.jammer, self._envelope, name, timeout=timeout, **arguments)

    def counters(self) -> dict[str, Any] | None:
        """The jammer's counters, or None if it does not answer promptly."""
        with contextlib.suppress(JamlinkError):
            return control.command(self.jammer, self._envelope, "counters", timeout=0.2)
        return None

    def stop(self) -> None:
        """End the run now: gracefully if the roles answer, otherwise by force.

        If a signal has cut an earlier call short, it does not wait for delayed packets again.
        """
        is_first, self._stopping = not self._stopping, True
        with contextlib.suppress(JamlinkError):
            in_flight_s = self.command("stop", timeout=2.0)["in_flight_s"]
            delays = (one.rules.delay / one.timebase.per_second for one in self.setup.directions)
            # Packets that have crossed the link are still handed over after the link's delay.
            self.wait(_STOP_TIMEOUT_S + max(in_flight_s, *delays) if is_first else _EXIT_TIMEOUT_S)
        if by_force := not self.over:
            self._error = RunError("the run was interrupted")
        self.close()
        if by_force and self._children["jammer"].succeeded:
            self._error = None  # the jammer did not answer because it was already exiting

    def close(self) -> None:
        """End whatever is still running, and note the first cause of a failure."""
        if self._closed:
            return
        self._closed = True
        children = list(self._children.values())
        if any(child.error and not child.vanished for child in children):
            # The failed role has notified the others, so give them a moment to exit.
            self._wait_until(lambda: all(child.ended for child in children), 0.3)
        # A role that vanished is the likely cause of the others' errors, so it comes first.
        failed = sorted((c for c in children if c.error), key=lambda child: not child.vanished)
        self._error = self._error or next((child.error for child in failed), None)
        for child in children:
            child.end(_EXIT_TIMEOUT_S)
        directory.release(self.folder)

    def result(self) -> Result:
        """Wait for the end. A failure raises, and is noted in the run directory if there is one."""
        self.wait()
        self.close()
        if self._error is None:
            return load_run(self.folder)
        note_failure(self.folder, str(self._error))
        raise self._error


def capture_arguments(pcap: str | os.PathLike[str] | None, *, force: bool) -> list[str]:
    """The jammer's arguments for writing a capture."""
    if not pcap:
        return []
    path = f"--pcap={Path(pcap).absolute()}"
    return [path, "--force"] if force else [path]
