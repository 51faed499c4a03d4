"""A tunnel's replies where there is no return link: they take the delay, and keep their order."""

from emulator.link.timeline import Change, Varying
from emulator.scenario.setup import Setup
from emulator.wire.batch import Replies

from .paced_link import PacedLink
from .roster import Roster


class ReplyForwarder:
    """Passes the receiver's replies on to the sender, each with the link time at which it is due.

    Their delay is the forward link's, and follows those changes of `delay` that name no direction.
    """

    def __init__(self, setup: Setup, paced: PacedLink, roster: Roster) -> None:
        self._paced = paced
        self._roster = roster
        self._tally = paced.directions[0].tally
        self._delay = Varying(setup.rules.delay, setup.timeline.shared().steps("delay"))
        self.last_due = 0
        """When the latest reply is due."""

    def change(self, change: Change) -> None:
        if change.direction is None and "delay" in change.values:
            self._delay.ahead.add((change.at, change.values["delay"]))

    def take(self, replies: Replies, now: int) -> None:
        if not self._paced.has_started or "sender" in self._roster.told_to_end:
            self._tally.untimely_replies += len(replies.records)
            return
        sender = self._roster.peers["sender"]
        if sender.stream.congested:
            self._tally.missed_replies += len(replies.records)
            return
        self._stamp(replies, self._paced.clock.link_time(now))
        sender.send(replies)

    def _stamp(self, replies: Replies, present: int) -> None:
        """Replace the time at which each came with the time at which it is due."""
        delay = self._delay.at(present)
        for index, (flow, data, time) in enumerate(replies.records):
            came = present if time is None else min(time, present)
            self.last_due = max(self.last_due, came + delay)
            replies.records[index] = flow, data, self.last_due
