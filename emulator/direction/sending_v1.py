"""The sending end of a direction, in protocol version 1: it waits for each turn.

It has no link of its own. It mirrors the queue from the jammer's frames, and asks the policy when
the jammer says so.
"""

from emulator.direction.payloads import Payloads
from emulator.direction.transmitter import Transmitter
from emulator.model.packet import Packet
from emulator.model.queue import MutableQueue
from emulator.model.scheduler import ChosenPolicy, Scheduler
from emulator.net import frames
from emulator.net.clock import LinkClock
from emulator.net.lag import LagMeter
from emulator.net.peer import Handlers, Peer


class SendingEndV1:
    """`lag` is given how late it learns of each jam."""

    def __init__(
        self,
        jammer: Peer,
        clock: LinkClock,
        lag: LagMeter,
        queue: MutableQueue,
        policy: ChosenPolicy,
        payloads: Payloads,
        fragment_bytes: int,
    ) -> None:
        self._jammer, self._clock, self._lag = jammer, clock, lag
        self._queue, self._payloads = queue, payloads
        self._ask_policy = Scheduler(policy, queue).decide
        per_byte = queue.timebase.per_sent_byte
        self._transmitter = Transmitter(jammer, clock, payloads, per_byte, fragment_bytes)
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
        self._queue.add(Packet(arrival.packet, arrival.time, arrival.length))

    def _on_completion(self, completion: frames.Completion, now: int) -> None:
        if self._in_flight is None:
            raise self._jammer.violation("a completion with no attempt")
        self._queue.remove(self._in_flight)
        self._payloads.release(self._in_flight)
        self._delivered = True
        self.finish(completion.time)

    def _on_jam(self, jam: frames.Jam, now: int) -> None:
        self._lag.add(now - self._clock.wall_time(jam.time))
        self._new_phase = True
        self._jams += 1
        self.finish(jam.time)

    def _on_turn(self, turn: frames.Turn, now: int) -> None:
        decision = self._ask_policy(turn.time, self._delivered, self._new_phase)
        self._delivered = self._new_phase = False
        self._in_flight = decision if isinstance(decision, Packet) else None
        self._transmitter.send(turn.time, decision)

    def poll(self, now: int) -> float:
        return self._transmitter.pace(now)

    def finish(self, time: int) -> None:
        """End the attempt in flight, if there is one."""
        self._transmitter.stop(time)
        self._in_flight = None

    def counts(self) -> dict[str, int]:
        return {"attempts": self._transmitter.attempts, "jams_heard": self._jams}
