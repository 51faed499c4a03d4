"""The link, held to the wall clock and turned into frames."""

import math

from emulator.model.link import Idle, Link
from emulator.model.timebase import NEVER
from emulator.net import frames
from emulator.net.peer import Peer

from .forwarder import Forwarder

_FRAGMENTS_PER_SECOND = 200
_LEAST_FRAGMENT = 16
_RIDE_NS = 2_000_000
"""How long news of an arrival may wait for other news, while the sender cannot act on it."""
_ON_TIME_NS = 100_000


def fragment_bytes(link: Link) -> int:
    """As large as a datagram allows, but on a slow link only what takes 5 ms."""
    per_second = link.timebase.per_second // link.timebase.per_sent_byte
    return max(_LEAST_FRAGMENT, min(per_second // _FRAGMENTS_PER_SECOND, frames.MAX_FRAGMENT))


class PacedLink:
    """Announces each event once the wall clock has reached it, never earlier."""

    def __init__(self, link: Link, sender: Peer, receiver: Peer, epoch_ns: int) -> None:
        self.link, self._sender, self._receiver = link, sender, receiver
        self._epoch_ns, self._per_ns = epoch_ns, link.timebase.per_ns
        self._announce = sender.channel.send
        per_byte = link.timebase.per_sent_byte
        self._forwarder = Forwarder(receiver.channel.send, per_byte, fragment_bytes(link))
        self.cut = self._forwarder.cut
        self.over = False
        """The wall clock has passed the end, and every event is announced."""
        self.decisive = False
        """The next event is no mere arrival or fragment: users see its lag."""
        self.lag_ns = self.most_lag_ns = 0
        """How late an event was announced: the last one, and the latest of all."""
        self.frames = 0
        """From the sender."""
        self._due = 0  # the link time that `run` asked to be called at
        self._delivering = False
        link.listener = self

    def arrival(self, time: int, packet: int, length: int) -> None:
        self._announce(frames.Arrival(time, packet, length))

    def completion(self, time: int) -> None:
        self._announce(frames.Completion(time))
        self._forwarder.complete(time)
        self._delivering = True

    def feedback(self, time: int) -> None:
        self._announce(frames.Jam(time))

    def _ask(self, time: int, delivered: bool, new_phase: bool) -> None:
        self._announce(frames.Turn(time))

    @property
    def foreseeable(self) -> bool:
        """Nothing that a peer is about to send bears on the next event."""
        return not self._forwarder.starved

    @property
    def late(self) -> bool:
        return self.lag_ns > _ON_TIME_NS

    def link_time(self, now: int) -> int:
        return (now - self._epoch_ns) * self._per_ns

    def present(self, now: int) -> int:
        """The link time for an event from outside: now, and after all that is announced."""
        return max(self.link_time(now), self.link.now + 1)

    def stop(self, now: int) -> None:
        """End the run where it stands."""
        link = self.link
        reached = max(min(self.link_time(now), link.next_time - 1), link.now, self._per_ns)
        link.duration = min(link.duration, reached)

    def run(self, now: int) -> float:
        """Catch up with the wall clock, and return when the next event is due."""
        link, horizon = self.link, (now - self._epoch_ns) * self._per_ns
        forwarder, upcoming = self._forwarder, link.next_time
        if upcoming <= horizon and upcoming <= link.duration:
            self.lag_ns = lag_ns = (horizon - max(upcoming, self._due)) // self._per_ns
            if lag_ns > self.most_lag_ns:
                self.most_lag_ns = lag_ns
            if link.turn_open or self._sender.congested or self._receiver.congested:
                forwarder.release(upcoming - 1)
                return math.inf  # the peer's datagram will wake us
            self._delivering = False
            link.advance(horizon, self._ask)
            upcoming = link.next_time
            # The link cannot go on until the sender answers, so only a timely delivery goes first.
            if self.late or not self._delivering:
                self._sender.channel.flush(now)
        forwarder.release(min(horizon, upcoming - 1, link.duration))
        if link.turn_open:
            self._due = upcoming
            return math.inf
        self.over = upcoming > link.duration <= horizon
        change = link.next_change
        if link.occupied and horizon < upcoming >= change - _RIDE_NS * self._per_ns:
            upcoming = change
        self._due = due = min(upcoming, forwarder.next_time, link.duration)
        self.decisive = due == change
        return self._epoch_ns - (-due // self._per_ns)

    def finish(self) -> None:
        """The sender has ended: pass on the bytes that it sent last."""
        self._forwarder.release(self.link.duration)

    def on_frame(self, frame: frames.Frame) -> bool:
        """Handle one of the sender's frames; False if it is not about the link."""
        link = self.link
        self.frames += 1
        if type(frame) is frames.Fragment:
            if not self._forwarder.take(frame):
                raise self._sender.violation("a fragment is out of place")
        elif type(frame) is frames.Attempt:
            self._check_turn(frame.time == link.now)
            queue, length = link.queue, frame.length
            if not queue.count(length) or queue.first(length) != frame.packet:
                raise self._sender.violation(f"packet {frame.packet} is not the next of its length")
            self._forwarder.begin(frame)
            link.answer(length)
        elif type(frame) is frames.Wait:
            self._check_turn(frame.time > link.now)
            link.answer(Idle(min(frame.time, NEVER)))
        else:
            return False
        return True

    def _check_turn(self, timely: bool) -> None:
        if not (self.link.turn_open and timely):
            raise self._sender.violation("a decision out of turn")
        self._forwarder.release(self.link.now)
        if self._forwarder.busy:
            raise self._sender.violation("bytes of the last attempt are missing")
