"""The sender: it mirrors the queue from the jammer's frames, and answers each turn."""

import math
import zlib
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Protocol

from emulator.errors import InputError
from emulator.model.link import Idle
from emulator.model.queue import MutableQueue
from emulator.model.scheduler import Scheduler
from emulator.model.timebase import Timebase
from emulator.net import frames
from emulator.net.client import Client
from emulator.net.datagram import Envelope, Hop
from emulator.net.messages import Ready, Terms
from emulator.net.role import Host
from emulator.scenario import plugins
from emulator.scenario.keys import BadKeyError

_SOON_NS = 100_000


class Cargo(Protocol):
    """Where the packets' bytes come from."""

    is_tunnel: bool

    def open(self, sender: "Sender", terms: Terms) -> None: ...

    def arrived(self, packet: int) -> None: ...

    def load(self, packet: int, length: int) -> tuple[bytes, int, int]:
        """The packet's bytes with their padding, its size without, and its flow."""

    def delivered(self, packet: int) -> None: ...

    def reply(self, flow: int, data: bytes) -> None: ...

    def counts(self) -> dict[str, int]: ...


class Sender(Client):
    """`own_policy` is the name and code of a policy from our own command line, if any."""

    name = "sender"
    hop = Hop.FROM_SENDER

    def __init__(
        self,
        host: Host,
        envelope: Envelope,
        send: Callable[[bytes], None],
        cargo: Cargo,
        own_policy: tuple[str, object] | None = None,
    ) -> None:
        super().__init__(host, envelope, send)
        self._cargo, self._own_policy = cargo, own_policy
        self._delivered = self._new_phase = False
        self._payload = b""  # of the attempt in flight
        self._start = self._offset = 0
        self._attempts = self._jams = 0

    def on_terms(self, terms: Terms) -> Ready:
        if terms.tunnel != self._cargo.is_tunnel:
            raise InputError("a tunnel needs --tunnel on the jammer and --listen on the sender")
        timebase = Timebase(Fraction(terms.rate), Fraction(terms.speedup))
        self._queue = MutableQueue(terms.lengths, timebase)
        self._per_byte, self._fragment_bytes = terms.ticks_per_sent_byte, terms.fragment_bytes
        table, code = self._policy_to_run(terms.policy)
        try:
            chosen = plugins.choose_policy(table, self._queue.lengths, timebase, code)
        except BadKeyError as error:
            raise InputError(f"policy.{error}") from None
        self._decide = Scheduler(chosen, self._queue).decide
        self._cargo.open(self, terms)
        self.host.say(f"the policy is {chosen.name}")
        return Ready(chosen.name, chosen.guarantee(self._queue.lengths, timebase))

    def _policy_to_run(self, table: dict[str, Any]) -> tuple[dict[str, Any], object]:
        if self._own_policy is not None:
            return plugins.switch_policy(table, self._own_policy[0]), self._own_policy[1]
        # The network may pick among our own policies, but never name code to load.
        if not plugins.is_built_in("policies", name := str(table.get("name"))):
            raise InputError(
                f"the scenario's policy {name!r} is not built in, and the sender loads no code "
                "that the network names; start the sender with --policy and that policy"
            )
        return table, None

    def on_frame(self, frame: frames.Frame, now: int) -> bool:
        if type(frame) is frames.Turn:
            self._take_turn(frame.time)
            # If the attempt is as good as over already, the jammer's next word is on its way.
            end = frame.time + len(self._payload) * self._per_byte
            self.expecting = self.wall_time(end) < now + _SOON_NS
        elif type(frame) is frames.Arrival:
            self._queue.add(frame.packet, frame.time, frame.length)
            self._cargo.arrived(frame.packet)
        elif type(frame) is frames.Completion:
            if not self._payload:
                raise self.jammer.violation("a completion with no attempt")
            self._cargo.delivered(self._queue.remove(len(self._payload)))
            self._delivered = True
            self.on_end(frame.time)
        elif type(frame) is frames.Jam:
            self.lag.add(now - self.wall_time(frame.time))
            self._new_phase = True
            self._jams += 1
            self.on_end(frame.time)
        elif type(frame) is frames.Reply and not self.jammer.has_parts:
            self._cargo.reply(frame.flow, frame.data)
        else:
            return False
        return True

    def _take_turn(self, time: int) -> None:
        choice = self._decide(time, self._delivered, self._new_phase)
        self._delivered = self._new_phase = False
        if isinstance(choice, Idle):
            self.jammer.channel.send(frames.Wait(choice.until))
            return
        packet = self._queue.first(choice)
        self._payload, size, flow = self._cargo.load(packet, choice)
        self._start, self._offset = time, 0
        self._attempts += 1
        checksum = zlib.crc32(self._payload)
        self.jammer.channel.send(frames.Attempt(time, packet, choice, size, flow, checksum))
        self._send_fragment()

    def _send_fragment(self) -> None:
        end = self._offset + self._fragment_bytes
        self.jammer.channel.send(frames.Fragment(self._offset, self._payload[self._offset : end]))
        self._offset = end

    def pace(self, now: int) -> float:
        """Each fragment leaves at the link time of its first byte."""
        while self._offset < len(self._payload):
            due = self.wall_time(self._start + self._offset * self._per_byte)
            if due > now:
                return due
            self._send_fragment()
        return math.inf

    def on_end(self, time: int) -> None:
        """Stop sending. If we ran late, the bytes that were due before `time` still go."""
        while (
            self._offset < len(self._payload) and self._start + self._offset * self._per_byte < time
        ):
            self._send_fragment()
        self._payload = b""

    def counts(self) -> dict[str, int]:
        return {"attempts": self._attempts, "jams_heard": self._jams, **self._cargo.counts()}
