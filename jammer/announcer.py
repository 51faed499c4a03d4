"""Tells the sender what has happened on the link, and never anything beyond the wall clock."""

from emulator.link.journal import Journal
from emulator.link.link import DECIDING, Link
from emulator.wire.batch import News
from emulator.wire.peer import Peer


class Announcer:
    """Sends the sender the arrivals, jams and rates for its own link, as they fall due.

    When a lasting jam will end is a fact about the future. So a jam is told in pieces, each of
    which reaches one tick past the horizon. They touch, and the sender's link joins them.

    Args:
        in_turns: Whether the horizon stands still until each turn is answered, as it must with
            an adaptive adversary.
    """

    def __init__(self, sender: Peer, link: Link, *, in_turns: bool) -> None:
        self._sender = sender
        self._link = link
        self._in_turns = in_turns
        self.horizon = -1
        """The horizon as the sender has it."""
        self._jammed_until = -1  # the latest end of the jams that have begun
        self._told_until = -1  # how much of those jams the sender has been told

    def announce(self, fresh: News, journal: Journal) -> None:
        """Send news, if there is any that the sender can act on.

        Args:
            fresh: The events that have just fallen due, and the jammer's own horizon.
            journal: What the jammer's link has done since the last call.
        """
        assert fresh.horizon is not None
        # A turn at the very end of the run is never taken, so the sender must not reach it.
        horizon = min(fresh.horizon, self._link.duration - 1)
        at_turn = self._link.state is DECIDING
        moves_sender = horizon > self.horizon and (at_turn or journal.feedback or journal.losses)
        if not (fresh.arrivals or fresh.jams or fresh.rates or moves_sender):
            return
        jams = fresh.jams
        if self._told_until < self._jammed_until:
            jams = [(self._told_until, self._jammed_until), *jams]
        if jams:
            self._jammed_until = max(self._jammed_until, *(end for _, end in jams))
            self._told_until = min(self._jammed_until, horizon + 1)
        fresh.jams = [(start, min(end, horizon + 1)) for start, end in jams]
        fresh.horizon = horizon if horizon > self.horizon else None
        fresh.turn = self._in_turns and at_turn
        self.horizon = max(self.horizon, horizon)
        self._sender.send(fresh)

    def end_jams(self, time: int) -> None:
        self._jammed_until = min(self._jammed_until, time)
