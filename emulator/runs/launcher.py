"""The three processes of a live link: it starts them, commands them and leaves none behind.

It blocks and uses no event loop, so that it works whichever loop the caller runs, if any.
"""

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emulator.errors import JamlinkError, RunError
from emulator.runs.child import Child
from emulator.runtime.address import Address, parse_address
from emulator.runtime.control import ControlClient, NoAnswerError
from emulator.runtime.environment import read_key
from emulator.runtime.liveness import LOOK_S
from emulator.scenario.setup import Setup
from emulator.wire.datagram import Envelope

_ASLEEP_AT_START_S = 60.0
"""How long a role may do no work as it starts. A user's policy may wait as it is imported."""
_ASLEEP_S = 10.0
"""How long the jammer may do no work while the launcher waits for it."""
_FAREWELL_S = 0.3
"""The time that the other roles get to exit after one has failed."""
_HURRIED_STOP_S = 1.5
"""The longest wait for the jammer to save the run, once `hurried` is set."""
_LOOPBACK_FOR = {"0.0.0.0": "127.0.0.1", "::": "::1"}
"""Where to reach a jammer that listens on every address."""


@dataclass
class RoleOptions:
    """What a role is started with, besides what all live links give it."""

    arguments: list[str] = field(default_factory=list)
    descriptors: list[int] = field(default_factory=list)
    """These stay open in the role, under the same numbers."""


class InterruptedRunError(RunError):
    """The error of a run that its owner gave up, as by Ctrl-C or a cancellation."""

    def __init__(self) -> None:
        super().__init__("the run was interrupted")


class Roles:
    """The jammer, the sender and the receiver of one run. Call `close` in any case."""

    jammer: Address

    def __init__(self, setup: Setup) -> None:
        self.options = {name: RoleOptions() for name in ("jammer", "sender", "receiver")}
        """By role, to be filled in before `start`."""
        self.error: JamlinkError | None = None
        """The first failure of a role. It is certain to be known after `close`."""
        self.hurried = threading.Event()
        """Any thread may set it, to cut short the waits for the start and for the stop."""
        self._setup = setup
        self._children: dict[str, Child] = {}
        self._changed = threading.Event()
        self._closed = False

    def start(self, folder: Path, listen: str) -> None:
        """Return when the jammer has its port. It records the run in `folder`."""
        scenario = self._setup.scenario
        address = parse_address(listen, any_port=True)
        envelope = Envelope(read_key(None, address))
        self.options["jammer"].arguments += ["-", f"--listen={address}", f"--out={folder}"]
        for name, link in zip(("sender", "receiver"), self._setup.directions, strict=False):
            self.options[name].arguments.append(f"--policy={link.full_policy_name}")
        # Start all three before waiting for any, so that they get ready side by side.
        for name, options in self.options.items():
            child = Child(name, options.arguments, self._changed, options.descriptors)
            self._children[name] = child
        self._children["jammer"].order(tables=scenario.tables, origin=scenario.origin)
        for child in self._children.values():
            child.attend()
        for child in self._children.values():
            child.check_born()
        host, port = self.listening("jammer")
        self.jammer = Address(_LOOPBACK_FOR.get(host, host), port)
        self._control = ControlClient(self.jammer, envelope)
        for name in ("sender", "receiver"):
            self._children[name].order(jammer=str(self.jammer))

    def listening(self, role: str) -> Address:
        """Wait until a role has opened its port."""
        child = self._children[role]
        patience = child.patience(_ASLEEP_AT_START_S)
        while child.listening is None:
            self.check_starting()
            patience.check()
            self._pause(LOOK_S)
        return parse_address(child.listening)

    def wait_until_running(self) -> None:
        """Return when link time has begun. A very short run may be over by then."""
        jammer = self._children["jammer"]
        patiences = {name: one.patience(_ASLEEP_AT_START_S) for name, one in self._children.items()}
        while not self._wait_until(lambda: jammer.begins_at is not None, 2 * LOOK_S):
            self.check_starting()
            for name in (self.command("counters") or {}).get("waiting_for", ()):
                patiences[name].check()
        time.sleep(max((jammer.begins_at or 0) - time.monotonic(), 0))

    def check_starting(self) -> None:
        """Raise if there is no point in waiting any longer for the run to begin."""
        if self.hurried.is_set() or self._closed:
            raise InterruptedRunError
        self.raise_any_error()

    def raise_any_error(self) -> None:
        if error := self._first_error():
            raise error

    def _pause(self, longest_s: float) -> None:
        """Sleep for that long, or until a role reports or exits."""
        self._changed.wait(longest_s)
        self._changed.clear()

    def _wait_until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not condition():
            if (left := deadline - time.monotonic()) <= 0:
                return False
            self._pause(min(left, 2 * LOOK_S))
        return True

    @property
    def over(self) -> bool:
        """Whether the jammer has saved the run, or a role has failed."""
        if self._closed or self._children["jammer"].succeeded:
            return True
        return any(child.error for child in self._children.values())

    @property
    def last_counters(self) -> dict[str, Any]:
        """The final counters of a run that is over, and has not failed."""
        return self._children["jammer"].last_counters

    def is_working(self, role: str) -> bool:
        return self._children[role].is_working

    def wait(self, timeout_s: float) -> bool:
        """Whether the run is over, within that time."""
        return self._wait_until(lambda: self.over, timeout_s)

    def command(self, name: str, **arguments: object) -> dict[str, Any] | None:
        """The jammer's answer, or None if the run is over before it gives one."""
        patience = self._children["jammer"].patience(_ASLEEP_S)

        def check() -> None:
            if self.over:
                raise NoAnswerError(self.jammer)
            patience.check()

        with contextlib.suppress(NoAnswerError):
            if not self.over:
                return self._control.command(name, check, **arguments)
        self._wait_for_jammer(expected_s=0)  # it has closed its port, and is about to say why
        return None

    def stop(self) -> None:
        """End the run now, and wait until the jammer has saved it."""
        if answer := self.command("stop"):
            # Packets that have crossed the link are still handed over after the link's delay.
            delays = (one.rules.delay / one.timebase.per_second for one in self._setup.directions)
            self._wait_for_jammer(expected_s=max(answer["in_flight_s"], *delays))

    def _wait_for_jammer(self, expected_s: float) -> None:
        asleep_s = _ASLEEP_S + expected_s + self._setup.max_decision_s
        patience = self._children["jammer"].patience(asleep_s)
        hurried_deadline = time.monotonic() + _HURRIED_STOP_S
        while not self.wait(LOOK_S):
            patience.check()
            if self.hurried.is_set() and time.monotonic() > hurried_deadline:
                raise InterruptedRunError

    def _first_error(self) -> JamlinkError | None:
        children = list(self._children.values())
        if self.error or self._closed or not any(child.error for child in children):
            return self.error
        if not any(child.vanished for child in children):
            # The failed role has told the others, so give them a moment to exit.
            self._wait_until(lambda: all(child.ended for child in children), _FAREWELL_S)
        # A role that vanished is the likely cause of the others' errors, so it comes first.
        children.sort(key=lambda child: not child.vanished)
        self.error = next(child.error for child in children if child.error)
        return self.error

    def close(self) -> None:
        """End whatever is still running. The errors that this causes are not the run's."""
        if self._closed:
            return
        try:
            self._first_error()
            self._closed = True
            for child in self._children.values():
                child.dismiss()
            for child in self._children.values():
                child.end()
        finally:
            self._closed = True
            for child in self._children.values():
                child.kill()
