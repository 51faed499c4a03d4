"""Times a tunnel's replies where there is no return link: they take the delay, and keep order."""

from emulator.link.timeline import Change, Varying
from emulator.scenario.setup import Setup
from emulator.wire.batch import Replies


class ReplyDelay:
    """It follows the changes of `delay` that name no direction."""

    def __init__(self, setup: Setup) -> None:
        self._delay = Varying(setup.rules.delay, setup.timeline.shared().steps("delay"))
        self.last_due = 0

    def change(self, change: Change) -> None:
        if change.direction is None and "delay" in change.values:
            self._delay.ahead.add((change.at, change.values["delay"]))

    def stamp(self, replies: Replies, present: int) -> None:
        """Replace the time at which each came with the time at which it is due."""
        delay = self._delay.at(present)
        for index, (flow, data, time) in enumerate(replies.records):
            came = present if time is None else min(time, present)
            self.last_due = max(self.last_due, came + delay)
            replies.records[index] = flow, data, self.last_due
