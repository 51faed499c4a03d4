"""Protocol version 1, in which the sender has no link of its own, and waits for each turn.

News tells of the events that a link is given, but these frames tell what the jammer's link did
with them, so neither can be translated into the other. The two classes here therefore replace the
jammer's `Announcer` and the sender's `SendingEnd`.
"""

from operator import itemgetter
from typing import Any

from emulator.endpoints.sending import SendingEnd
from emulator.link.journal import Fate, Journal
from emulator.link.link import DECIDING, Link, Outcome
from emulator.link.packet import Packet
from emulator.link.units import counted
from emulator.wire.batch import News
from emulator.wire.older import frames
from emulator.wire.peer import Peer


class TurnAnnouncer:
    """The announcer of version 1: tells each event as the link takes it, and asks for each turn."""

    horizon = -1

    def __init__(self, sender: Peer, link: Link) -> None:
        self._send = sender.send_frame
        self._link = link
        self._asked_at = -1

    def announce(self, fresh: News, journal: Journal) -> None:
        ends = [attempt.end for attempt in journal.attempts if attempt.fate is Fate.DELIVERED]
        events: list[tuple[int, frames.Frame]] = [
            *((time, frames.Completion(time)) for time in ends),
            *((time, frames.Jam(time)) for time in journal.feedback),
            *((p.arrived, frames.Arrival(p.arrived, p.number, p.length)) for p in journal.arrivals),
        ]
        for _, frame in sorted(events, key=itemgetter(0)):  # stable, so ties keep the link's order
            self._send(frame)
        if self._link.state is DECIDING and self._link.now > self._asked_at:
            self._send(frames.Turn(self._link.now))
            self._asked_at = self._link.now

    def end_jams(self, time: int) -> None:
        """Do nothing: version 1 never announces when jams end."""


class TurnTakingEnd(SendingEnd):
    """The sending end of version 1: it mirrors the queue, and asks the policy when told to.

    Its link is never advanced, and serves only for its queue and its pace.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._queue = self._link.queue
        self._pace = self._link.pace
        self._lengths = frozenset(self._queue.lengths)
        self._in_flight: Packet | None = None
        self._delivered = self._new_phase = False  # since the last turn
        self.handlers = {
            frames.Arrival: self._on_arrival,
            frames.Completion: self._on_completion,
            frames.Jam: self._on_jam,
            frames.Turn: self._on_turn,
        }

    def _on_arrival(self, arrival: frames.Arrival, now: int) -> None:
        length = arrival.length
        is_allowed = length in self._lengths if self._lengths else length <= self._longest
        if not is_allowed:
            what = (
                f"an arrival of {counted(length, 'byte')}, which is not one of the link's lengths"
            )
            raise self._jammer.violation(what)
        self._queue.add(Packet(arrival.packet, arrival.time, length, arrival.packet))

    def _on_completion(self, completion: frames.Completion, now: int) -> None:
        if self._in_flight is None:
            raise self._jammer.violation("a completion with no attempt")
        self._queue.remove(self._in_flight)
        self._payloads.release([self._in_flight.serial])
        self._delivered = True
        self._in_flight = None
        self._transmitter.finish(completion.time)

    def _on_jam(self, jam: frames.Jam, now: int) -> None:
        self._hear_of_jams([jam.time], now)
        self._new_phase = True
        self._in_flight = None
        self._transmitter.finish(jam.time)

    def _on_turn(self, turn: frames.Turn, now: int) -> None:
        if self._in_flight is not None:
            raise self._jammer.violation("a turn during an attempt")
        decision = self._policy.decide(turn.time, Outcome(self._delivered, self._new_phase))
        assert decision is not None  # only a link can put a turn off
        self._delivered = self._new_phase = False
        if isinstance(decision, Packet):
            self._in_flight = decision
            self._pace.begin(turn.time, decision.length)
        self._transmitter.send(now, [(turn.time, decision)])
