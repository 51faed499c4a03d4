"""The life of a live link, from its first process to its result.

`run`, `tunnel`, `exec`, the fixtures and each run of a hunt all go through it:

    start    Claim the run directory. Prepare the ends, start the roles, and connect the two.
    run      The owner waits, reads the counters and sends commands.
    end      Drain the queue, if asked to. Stop the roles, and only then remove the ends, since
             packets that have crossed the link are still handed over after it stops.
    gather   Read the run directory, and complete its summary.

The *ends* are what a tunnel or a network adds to the three roles.
"""

import contextlib
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from emulator.errors import JamlinkError, RunError, failure_of
from emulator.results import directory
from emulator.results.result import (
    Result,
    forget_directory,
    keep_expectations,
    load_run,
    note_failure,
)
from emulator.runs.assess import assess
from emulator.runs.launcher import InterruptedRunError, Roles
from emulator.runtime.address import Address
from emulator.runtime.liveness import SilenceError
from emulator.runtime.threads import signals_blocked
from emulator.scenario.scenario import RETURN
from emulator.scenario.setup import Setup

_DRAIN_S = 1.0
"""The longest wait for the queue to drain."""
_DRAIN_LOOK_S = 0.002
_JAMMER_CHECK_S = 1.0
"""How often a waiting owner checks that the jammer still answers."""


@dataclass(frozen=True, kw_only=True)
class LifeOptions:
    """The options that all live links share."""

    out: str | os.PathLike[str] | None = None
    keep: bool = False
    """With no `out`, the run directory is a new folder in runs/, and not a temporary one."""
    force: bool = False
    optimum_budget: float = 0
    jammer: str = "127.0.0.1:0"
    """The address on which the jammer is to listen."""
    pcap: str | os.PathLike[str] | None = None


def capture_arguments(pcap: str | os.PathLike[str] | None, *, force: bool) -> list[str]:
    """A role's arguments for writing a capture."""
    if not pcap:
        return []
    path = f"--pcap={Path(pcap).absolute()}"
    return [path, "--force"] if force else [path]


class Ends:
    """The steps that one kind of link adds to its life.

    A tunnel and a network override them. A scenario's run uses this class as it is, since it has
    nothing at its ends but the roles.
    """

    noun = "run"

    def prepare(self, roles: Roles, options: LifeOptions) -> None:
        """Before the roles start: begin any set-up of its own, and fill in `roles.options`."""
        roles.options["jammer"].arguments += capture_arguments(options.pcap, force=options.force)

    def connect(self, roles: Roles) -> None:
        """The roles have started: give them what they still need in order to run."""

    def remove(self, *, carried_packets: bool) -> list[str]:
        """The roles have ended, or never started: undo both steps. Returns notes for the user."""
        return []


def _has_carried_packets(counters: Mapping[str, Any]) -> bool:
    return bool(counters["arrived_packets"] or counters.get(RETURN, {}).get("arrived_packets"))


class Life:
    """Owns one live link. `with` starts and ends it, and `gather` then gives the result."""

    directory: Path
    """The run directory. A temporary one is removed by `gather`."""

    def __init__(self, setup: Setup, ends: Ends, options: LifeOptions) -> None:
        self.setup = setup
        self.noun = ends.noun
        self.result: Result | None = None
        """Set by `gather`. For a run that began and then failed, it is what had been recorded."""
        self._ends = ends
        self._options = options
        self._is_temporary = options.out is None and not options.keep
        self._roles = Roles(setup)
        self._owner: int | None = None  # the id of the process that started it
        self._has_ended = False
        self._is_failure_recorded = False
        self._error: JamlinkError | None = None
        self._notes: list[str] = []
        self._asked_at = time.monotonic()
        self._ending = threading.RLock()

    # Starting

    def start(self) -> None:
        """Return when link time has begun. If it raises, nothing is left running."""
        self.check_unused()
        self._owner = os.getpid()
        with self._failing_cleanly("start"):
            self._claim_directory()
            self._ends.prepare(self._roles, self._options)
            self._roles.start(self.directory, self._options.jammer)
            self._ends.connect(self._roles)
            self._roles.wait_until_running()

    def _claim_directory(self) -> None:
        with signals_blocked():  # or a Ctrl-C could leave a folder that nobody releases
            out = tempfile.mkdtemp(prefix="jamlink-") if self._is_temporary else self._options.out
            claimed = directory.claim(out, self.setup.scenario, force=self._options.force)
            self.directory = claimed.absolute()

    def check_unused(self) -> None:
        if self._owner is not None:
            raise RunError(f"a {self.noun} can be opened only once, and a fixture opens its own")

    def __enter__(self) -> Self:
        self.start()
        return self

    # Running

    @property
    def jammer(self) -> Address:
        self.check_started()
        return self._roles.jammer

    def check_started(self) -> None:
        if self._owner is None:
            raise RunError(f"the {self.noun} is not open; use it in a `with` statement")

    @property
    def over(self) -> bool:
        """Whether the run has reached its end, been stopped or failed."""
        return self._roles.over

    @property
    def is_ours(self) -> bool:
        """Whether this process started it, and not the one that this was forked from."""
        return self._owner == os.getpid()

    def wait(self, timeout_s: float) -> bool:
        """Whether the run is over, within that time."""
        self.check_started()
        if self._roles.wait(timeout_s):
            return True
        # Once the other roles have left, only a command would show that the jammer hangs.
        if time.monotonic() - self._asked_at > _JAMMER_CHECK_S:
            return self.ask("counters") is None
        return False

    def wait_for_end(self) -> None:
        while not self.wait(_JAMMER_CHECK_S):
            pass

    def ask(self, command: str, **arguments: object) -> dict[str, Any] | None:
        """The jammer's answer to a command, or None if the run is over."""
        self.check_started()
        self._asked_at = time.monotonic()
        try:
            return self._roles.command(command, **arguments)
        except SilenceError as error:
            self._fail(error)
            raise

    def command(self, name: str, **arguments: object) -> dict[str, Any]:
        """As `ask`, but a run that is over raises: its own error, if it failed."""
        if (answer := self.ask(name, **arguments)) is None:
            self.raise_any_error()
            raise RunError("the run has ended")
        return answer

    def counters(self, **arguments: object) -> dict[str, Any]:
        """As the command of that name, but a run that has ended well gives its last counters."""
        if (counters := self.ask("counters", **arguments)) is None:
            self.raise_any_error()
        return counters or self._roles.last_counters

    def raise_any_error(self) -> None:
        if self._error is not None:
            raise self._error
        self._roles.raise_any_error()

    def hurry(self) -> None:
        """Give up the start, or the wait for delayed packets at the end. Any thread may call it."""
        self._roles.hurried.set()

    # Ending

    def end(self, *, drain: bool = False) -> None:
        """Stop the run if it is not over, and leave nothing running. `gather` tells of a failure.

        With `drain`, what a program sent last first gets a moment to leave the queue.
        """
        self.check_started()
        if not self.is_ours:
            raise RunError(f"only the process that opened a {self.noun} can stop it")
        with self._ending:
            if self._has_ended:
                return
            with contextlib.suppress(JamlinkError), self._failing_cleanly("stop"):
                if drain:
                    self._drain()
                counters = self._roles.command("counters")
                self._roles.stop()
                self._remove_all(carried_packets=counters is None or _has_carried_packets(counters))

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.end()
        if kind is not None:  # nobody will come to gather it
            self._remove_temporary_directory()

    def _remove_temporary_directory(self) -> None:
        if self._is_temporary:
            shutil.rmtree(self.directory, ignore_errors=True)

    def _drain(self) -> None:
        deadline = time.monotonic() + _DRAIN_S
        while time.monotonic() < deadline:
            # A sender that sleeps has offered all that it was sent, so the counters include that.
            if not self._roles.is_working("sender"):
                counters = self._roles.command("counters")
                if counters is None or not counters["queued_packets"]:
                    return
            time.sleep(_DRAIN_LOOK_S)

    def _remove_all(self, *, carried_packets: bool = False) -> None:
        if self._has_ended:
            return
        self._has_ended = True
        try:
            self._roles.close()
        finally:
            self._notes += self._ends.remove(carried_packets=carried_packets)
        self._error = self._error or self._roles.error

    @contextlib.contextmanager
    def _failing_cleanly(self, verb: str) -> Iterator[None]:
        try:
            yield
        except JamlinkError as error:
            self._fail(error)
            raise
        except OSError as error:
            failure = failure_of(f"cannot {verb} the {self.noun}", error)
            self._fail(failure)
            raise failure from None
        except BaseException:
            self._fail(InterruptedRunError())
            raise

    def _fail(self, error: JamlinkError) -> None:
        """End everything by force, and note why in the run directory."""
        with self._ending:
            self._error = self._error or error
            try:
                self._remove_all()
            finally:
                self._record_failure(self._error)

    def _record_failure(self, error: JamlinkError) -> None:
        if self._is_failure_recorded or not hasattr(self, "directory"):
            return
        self._is_failure_recorded = True
        if self._is_temporary:
            self._remove_temporary_directory()
            return
        self.result = note_failure(self.directory, str(error), self._notes)
        if self.result is None:
            directory.release(self.directory, self.setup.scenario)

    # Gathering

    def gather(self) -> Result:
        """End the run if need be, and return its result. A run that failed raises its error."""
        self.end()
        with self._ending:
            if self._error is not None:
                self._record_failure(self._error)
                raise self._error
            if self.result is None:
                try:
                    self.result = self._read_result()
                except JamlinkError as error:  # the run directory is whole, and stays as it is
                    self._error = error
                    self._is_failure_recorded = True
                    raise
            return self.result

    def gather_quietly(self) -> None:
        """As `gather`, but a failure stays for a later call to raise."""
        with contextlib.suppress(JamlinkError):
            self.gather()

    def _read_result(self) -> Result:
        try:
            result = load_run(self.directory)
            result.summary["notes"] += self._notes
            keep_expectations(result, self.setup)
            assess(result, 0 if self._roles.hurried.is_set() else self._options.optimum_budget)
            if self._is_temporary:
                forget_directory(result, self.setup)
        finally:
            self._remove_temporary_directory()
        return result
