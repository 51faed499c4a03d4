"""A policy as a run holds it: our own as it is, and a user's under watch."""

from collections.abc import Callable

from emulator.link.link import Decide
from emulator.link.queue import MutableQueue
from emulator.policy.scheduler import ChosenPolicy, Scheduler
from emulator.supervision.randomness import RandomnessCheck
from emulator.supervision.watchdog import Watchdog


class Supervisor:
    """Makes a policy's decisions, and watches the policy unless it is built in.

    The arguments are those of `Watchdog`. Call `close` when the run is over.
    """

    def __init__(
        self,
        chosen: ChosenPolicy,
        queue: MutableQueue,
        limit_s: float,
        warn: Callable[[str], None],
        keep_alive: Callable[[], None] = lambda: None,
    ) -> None:
        self.decide: Decide = Scheduler(chosen, queue).decide
        self.notes: Callable[[], list[str]] = list
        self.close: Callable[[], None] = lambda: None
        if not chosen.built_in:
            check = RandomnessCheck(chosen)
            self.decide = check.watch(self.decide)
            self.notes = check.notes
            self.close = Watchdog(chosen, queue, limit_s, warn, keep_alive).close
