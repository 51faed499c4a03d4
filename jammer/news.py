"""What the sender is told of the link. It is never anything that lies beyond the wall clock."""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

from emulator.link.agenda import Event
from emulator.link.journal import Fate, Journal
from emulator.link.link import DECIDING, Link
from emulator.wire import frames
from emulator.wire.peer import Peer


class Fresh(NamedTuple):
    """The events that have just fallen due. There are no others up to `horizon`."""

    arrivals: Sequence[Event]
    jams: Sequence[Event]
    horizon: int


class News:
    """Protocol version 2: arrivals and jams as they fall due, for the sender's own link.

    When a lasting jam will end is a fact about the future. So a jam is told in pieces, each of
    which reaches one tick past the horizon. They touch, and the sender's link joins them.

    Args:
        in_turns: An adaptive adversary holds the horizon back until each turn is answered.
    """

    def __init__(self, sender: Peer, link: Link, *, in_turns: bool) -> None:
        self._send, self._link, self._in_turns = sender.send, link, in_turns
        self._horizon = -1  # as the sender has it
        self._told_until = self._jammed_until = -1

    def announce(self, fresh: Fresh, journal: Journal) -> None:
        # A turn at the very end of the run is never taken, so the sender must not reach it.
        horizon = min(fresh.horizon, self._link.duration - 1)
        at_turn = self._link.state is DECIDING
        moves_sender = horizon > self._horizon and (at_turn or journal.feedback or journal.losses)
        if not (fresh.arrivals or fresh.jams or moves_sender):
            return
        for arrival in fresh.arrivals:
            self._send((frames.Arrived if len(arrival) == 2 else frames.Labelled)(*arrival))
        if self._told_until < self._jammed_until:
            self._tell_jam(self._told_until, self._jammed_until, horizon)
        for start, end in fresh.jams:
            self._tell_jam(start, end, horizon)
        if horizon > self._horizon:
            self._send((frames.Turn if self._in_turns and at_turn else frames.Horizon)(horizon))
            self._horizon = horizon

    def end_jams(self, time: int) -> None:
        self._jammed_until = min(self._jammed_until, time)

    def _tell_jam(self, start: int, end: int, horizon: int) -> None:
        known_end = min(end, horizon + 1)
        self._send(frames.Jammed(start, known_end))
        self._told_until = max(self._told_until, known_end)
        self._jammed_until = max(self._jammed_until, end)


class NewsV1:
    """Protocol version 1: each event as the jammer's link takes it, and a TURN for each turn."""

    def __init__(self, sender: Peer, link: Link) -> None:
        self._send, self._link = sender.send, link
        self._asked_at = -1

    def announce(self, fresh: Fresh, journal: Journal) -> None:
        ends = [attempt.end for attempt in journal.attempts if attempt.fate is Fate.DELIVERED]
        events: list[tuple[int, frames.Frame]] = [
            *((time, frames.Completion(time)) for time in ends),
            *((time, frames.Jam(time)) for time in journal.feedback),
            *((p.arrived, frames.Arrival(p.arrived, p.number, p.length)) for p in journal.arrivals),
        ]
        for _, frame in sorted(events, key=itemgetter(0)):  # stable, so ties keep rule 3's order
            self._send(frame)
        if self._link.state is DECIDING and self._link.now > self._asked_at:
            self._send(frames.Turn(self._link.now))
            self._asked_at = self._link.now

    def end_jams(self, time: int) -> None:
        """The sender was never told when they would end."""
