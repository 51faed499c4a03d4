"""A scenario's live run, held open by a program."""

import threading
from typing import Any

from emulator.results.result import Result
from emulator.runs.launcher import Roles
from emulator.runs.life import Ends, LifeOptions
from emulator.runs.open_link import OpenLink
from emulator.runs.threaded import in_thread

_CANCELLATION_LOOK_S = 0.02


class StoppableRun(Ends):
    """The ends of a scenario's run for which a stop is a normal end, as it is for a tunnel."""

    def prepare(self, roles: Roles, options: LifeOptions) -> None:
        super().prepare(roles, options)
        roles.options["jammer"].arguments.append("--stoppable")


class LiveRun(OpenLink):
    """The sender, the jammer and the receiver, playing a scenario in real time.

    `jamlink.start` makes one. Open it with `with` or `async with`. Leaving the block stops the run
    there and then, so call `wait` first to let it reach its end.
    """

    def counters(self) -> dict[str, Any]:
        """The figures so far, or since `reset`. Once the run is over, they are its last."""
        return self._since_reset(self._life.counters())

    def _on_cancelled_exit(self) -> None:
        """No program waits for these packets, so a long delay need not hold up the task."""
        self._life.hurry()

    def wait(self) -> Result:
        """Let the run reach the end of its duration, and return its result."""
        self._life.wait_for_end()
        return self.stop()

    async def wait_async(self) -> Result:
        """As `wait`, under trio or asyncio. Cancelling it leaves the run going."""
        cancelled = threading.Event()

        def wait_and_gather() -> None:
            while not self._life.wait(_CANCELLATION_LOOK_S):
                if cancelled.is_set():
                    return
            self._life.gather()

        await in_thread(wait_and_gather, cancelled.set)
        return self.stop()
