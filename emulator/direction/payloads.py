"""Where the packets' bytes come from: made up for a scenario, or sent by an application."""

import random
from collections.abc import Callable, Sequence
from typing import Protocol

from emulator import limits
from emulator.model.packet import Packet
from emulator.net.frames import Offer
from emulator.net.peer import Peer

_STARTS = 65_521
"""A prime, so that a stride visits every start before it repeats."""


class Payloads(Protocol):
    def load(self, packet: Packet) -> tuple[bytes, int, int]:
        """The packet's bytes with their padding, its size without, and its flow."""

    def release(self, packet: Packet) -> None:
        """The packet has left the queue."""

    def counts(self) -> dict[str, int]: ...


class RandomPayloads:
    """Bytes that differ from packet to packet, so that a mix-up fails the checksum."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self._pool = random.randbytes(_STARTS + max(lengths, default=0))

    def load(self, packet: Packet) -> tuple[bytes, int, int]:
        start = packet.number * 7919 % _STARTS
        return self._pool[start : start + packet.length], packet.length, 0

    def release(self, packet: Packet) -> None:
        pass

    def counts(self) -> dict[str, int]:
        return {}


class OfferedPayloads:
    """An application's datagrams. Each is offered to the jammer, which gives it its arrival time.

    The jammer takes offers in order, so the nth offer becomes the nth packet.
    """

    def __init__(
        self, jammer: Peer, lengths: Sequence[int], queue_limit: int, warn: Callable[[str], None]
    ) -> None:
        self._jammer, self._queue_limit, self._warn = jammer, queue_limit, warn
        self._longest = max(lengths, default=limits.PACKET_BYTES)
        self._held: dict[int, tuple[bytes, int]] = {}
        self._offers = 0
        self._turned_away = {"dropped_packets": 0, "refused_packets": 0}

    def offer(self, data: bytes, flow: int) -> None:
        if len(data) > self._longest:
            why = f"refused a datagram of {len(data)} bytes: the longest length is {self._longest}"
            self._turn_away("refused_packets", why)
        elif len(self._held) >= self._queue_limit:
            why = f"the queue is at its limit of {self._queue_limit:,} packets; dropping datagrams"
            self._turn_away("dropped_packets", why)
        else:
            self._held[self._offers] = data, flow
            self._offers += 1
            self._jammer.send(Offer(len(data)))

    def _turn_away(self, counter: str, why: str) -> None:
        self._turned_away[counter] += 1
        if self._turned_away[counter] == 1:
            self._warn(why)

    def load(self, packet: Packet) -> tuple[bytes, int, int]:
        try:
            data, flow = self._held[packet.number]
        except KeyError:
            raise self._jammer.violation("an arrival that no client sent") from None
        return data.ljust(packet.length, b"\0"), len(data), flow

    def release(self, packet: Packet) -> None:
        del self._held[packet.number]

    def counts(self) -> dict[str, int]:
        return self._turned_away | {"queue_limit": self._queue_limit}
