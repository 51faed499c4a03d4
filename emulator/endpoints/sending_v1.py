"""The sending end of a direction, in protocol version 1: it waits for each turn.

It has no link of its own. It mirrors the queue from the jammer's frames, and asks the policy when
the jammer says so.
"""

from emulator.endpoints.lag import LagMeter
from emulator.endpoints.payloads import Payloads
from emulator.endpoints.transmitter import Transmitter
from emulator.link.outcome import Outcome
from emulator.link.pace import Pace
from emulator.link.packet import Packet
from emulator.link.queue import MutableQueue
from emulator.runtime.clock import LinkClock
from emulator.supervision.supervisor import Supervisor
from emulator.wire import frames
from emulator.wire.peer import Handlers, Peer


class SendingEndV1:
    """`lag` is given how late it learns of each jam."""

    drained = True

    def __init__(
        self,
        jammer: Peer,
        queue: MutableQueue,
        policy: Supervisor,
        payloads: Payloads,
        fragment_bytes: int,
    ) -> None:
        self._jammer, self._policy = jammer, policy
        self.clock, self.lag = LinkClock(queue.timebase.per_ns), LagMeter()
        self._queue, self._payloads = queue, payloads
        self._lengths = frozenset(queue.lengths)
        self._pace = pace = Pace(queue.timebase)
        self._transmitter = Transmitter(jammer, self.clock, payloads, pace, fragment_bytes)
        self._in_flight: Packet | None = None
        self._delivered = self._new_phase = False  # since the last turn
        self._jams = 0
        self.handlers: Handlers = {
            frames.Arrival: self._on_arrival,
            frames.Completion: self._on_completion,
            frames.Jam: self._on_jam,
            frames.Turn: self._on_turn,
        }

    def _on_arrival(self, arrival: frames.Arrival, now: int) -> None:
        if self._lengths and arrival.length not in self._lengths:
            what = f"an arrival of {arrival.length} bytes, which is not one of the link's lengths"
            raise self._jammer.violation(what)
        self._queue.add(Packet(arrival.packet, arrival.time, arrival.length, arrival.packet))

    def _on_completion(self, completion: frames.Completion, now: int) -> None:
        if self._in_flight is None:
            raise self._jammer.violation("a completion with no attempt")
        self._queue.remove(self._in_flight)
        self._payloads.release(self._in_flight.serial)
        self._delivered = True
        self._end_attempt(completion.time)

    def _on_jam(self, jam: frames.Jam, now: int) -> None:
        self.lag.add(now - self.clock.wall_time(jam.time))
        self._new_phase = True
        self._jams += 1
        self._end_attempt(jam.time)

    def _on_turn(self, turn: frames.Turn, now: int) -> None:
        decision = self._policy.decide(turn.time, Outcome(self._delivered, self._new_phase))
        assert decision is not None  # only a link can put a turn off
        self._delivered = self._new_phase = False
        self._in_flight = decision if isinstance(decision, Packet) else None
        self._pace.begin(turn.time, 0)
        self._transmitter.send(turn.time, decision)

    def poll(self, now: int) -> float:
        return self._transmitter.pace(now)

    def _end_attempt(self, time: int) -> None:
        self._transmitter.stop(time)
        self._in_flight = None

    def finish(self, time: int) -> None:
        self._end_attempt(time)
        self._policy.close()

    def counts(self) -> dict[str, int]:
        heard = {"attempts": self._transmitter.attempts, "jams_heard": self._jams}
        return heard | self._payloads.counts()

    def notes(self) -> list[str]:
        return self._policy.notes()
