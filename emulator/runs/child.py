"""The launcher's handle on a role's process. The other end is `emulator.runtime.launcher_pipes`."""

import contextlib
import io
import json
import os
import queue
import threading
import time
from collections.abc import Sequence
from typing import Any

from emulator.errors import JamlinkError, RunError, error_for
from emulator.runtime.launcher_pipes import DISMISSAL
from emulator.runtime.liveness import LOOK_S, Activity, Patience, SilenceError, ending_of
from emulator.runtime.spawning import spawn
from emulator.runtime.threads import start_thread

_EXIT_S = 1.0
"""The time that a dismissed role has to exit."""
_SAVING_S = 30.0
"""The same for a role that may be saving files, as long as it keeps working."""
_LAST_REPORT_S = 1.0
"""The longest wait for the end of a dead role's reports. A process that it forked may hold them."""


class Child:
    """A role that the launcher has started.

    A thread serves each of its two pipes, so a role that is stopped never blocks the launcher.
    `changed` is set whenever the role sends a message or exits.
    """

    def __init__(
        self,
        name: str,
        arguments: Sequence[str],
        changed: threading.Event,
        descriptors: Sequence[int] = (),
    ) -> None:
        self.name = name
        self.listening: str | None = None
        self.begins_at: float | None = None
        """Our `time.monotonic` at link time 0. The jammer tells it once the others have joined."""
        self.last_counters: dict[str, Any] = {}
        """The jammer sends these when the run is over."""
        self.succeeded = False
        self._is_killed = False
        self._error: JamlinkError | None = None
        self._status: int | None = None
        self._changed = changed
        self._unsent: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._all_reported = threading.Event()
        with contextlib.ExitStack() as theirs, contextlib.ExitStack() as ours:
            stdin, self._orders = _pipe(theirs, ours)
            self._reports, stdout = _pipe(ours, theirs)
            arguments = ["--launched", *arguments]
            self._process = spawn(name, arguments, stdin.fileno(), stdout.fileno(), descriptors)
            ours.pop_all()
        self._threads: list[threading.Thread] = []

    def attend(self) -> None:
        """Begin to serve its pipes. That takes a moment, so first start the other roles."""
        if not self._threads:
            self._threads = [
                start_thread(self._write_orders, f"jamlink {self.name}'s orders"),
                start_thread(self._read_reports, f"jamlink {self.name}'s reports"),
            ]

    def _write_orders(self) -> None:
        # An error means that the role has died, which `error` reports.
        with contextlib.suppress(OSError, ValueError), io.BufferedWriter(self._orders) as pipe:
            while (line := self._unsent.get()) != DISMISSAL:
                pipe.write(line)
                pipe.flush()
            pipe.write(DISMISSAL)

    def _read_reports(self) -> None:
        with io.BufferedReader(self._reports) as lines:
            for line in lines:
                with contextlib.suppress(ValueError, TypeError):  # skip stray non-JSON output
                    self._take_report(json.loads(line))
                self._changed.set()
        self._all_reported.set()
        self._process.wait(LOOK_S)  # a process closes its pipes just before it has a status
        self._changed.set()

    def _take_report(self, message: dict[str, Any]) -> None:
        if "error" in message:
            error = error_for(message["status"], message["error"])
            self._error = self._error or error
        elif "done" in message:
            self.succeeded = True
        elif "counters" in message:
            self.last_counters = message["counters"]
        elif "begins_in_s" in message:
            self.begins_at = time.monotonic() + message["begins_in_s"]
        else:
            self.listening = message["listening"]

    def order(self, **orders: object) -> None:
        self._unsent.put(json.dumps(orders, default=str).encode() + b"\n")

    def check_born(self) -> None:
        """Wait until the process exists, and raise if it never will."""
        _ = self._process.watched

    def patience(self, asleep_s: float) -> Patience:
        return Patience(self.name, self._process.watched, asleep_s)

    @property
    def is_working(self) -> bool:
        return self._process.watched.activity() is Activity.WORKING

    @property
    def ended(self) -> bool:
        if self._status is None and (status := self._process.wait(0)) is not None:
            self._all_reported.wait(_LAST_REPORT_S)
            self._status = status
        return self._status is not None

    @property
    def vanished(self) -> bool:
        """Whether the role exited without reporting either success or an error."""
        return self.ended and not self.succeeded and self._error is None

    @property
    def error(self) -> JamlinkError | None:
        if not self.vanished:
            return self._error
        status = self._status or 0
        if status < 0:
            how = ending_of(status)
        elif status == 0:
            how = "ended early with exit status 0"
        else:
            how = f"crashed with exit status {status}"
        return RunError(f"the {self.name} vanished: it {how}")

    def dismiss(self) -> None:
        """Ask the role to exit."""
        self.attend()
        self._unsent.put(DISMISSAL)

    def end(self) -> None:
        """Give a dismissed role a moment to exit, and then kill it.

        One that may be saving files gets longer while it works: the jammer has the record, and
        a role that has done its job may be running a user's exit handlers.
        """
        may_be_saving = self.succeeded or self.name == "jammer"
        deadline = time.monotonic() + (_SAVING_S if may_be_saving else _EXIT_S)
        patience = self.patience(_EXIT_S)
        with contextlib.suppress(SilenceError):
            while self._process.wait(LOOK_S) is None and time.monotonic() < deadline:
                patience.check()
        self.kill()

    def kill(self) -> None:
        if self._is_killed:
            return
        self._is_killed = True
        self.dismiss()  # which ends the thread that writes
        self._process.end()
        for thread in self._threads:
            thread.join(_EXIT_S)


def _pipe(
    of_reader: contextlib.ExitStack, of_writer: contextlib.ExitStack
) -> tuple[io.FileIO, io.FileIO]:
    """The two ends of a new pipe, each of which is closed with its stack."""
    reader, writer = os.pipe()
    return (
        of_reader.enter_context(io.FileIO(reader, "r")),
        of_writer.enter_context(io.FileIO(writer, "w")),
    )
