"""Where the packets' bytes come from: made up for a scenario, or sent by an application."""

import random
from collections.abc import Callable, Iterable, Sequence, Sized
from typing import Protocol

from emulator import limits
from emulator.endpoints.application import Application, Datagram
from emulator.link.packet import Packet
from emulator.link.queue import Queue
from emulator.link.settings import Rules
from emulator.plural import counted
from emulator.runtime.clock import LinkClock
from emulator.wire.batch import Offered, Offers
from emulator.wire.peer import Peer

_STARTS = 65_521
"""A prime, so that a stride visits every start before it repeats."""


class Payloads(Protocol):
    def load(self, packet: Packet) -> tuple[bytes, int, int]:
        """The packet's bytes with their padding, its size without, and its flow."""

    def release(self, serials: Iterable[int]) -> None:
        """These packets have left the queue, or were not let in."""

    def counts(self) -> dict[str, int]: ...


class RandomPayloads:
    """Bytes that differ from packet to packet, so that a mix-up fails the checksum."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self._pool = random.Random().randbytes(_STARTS + max(lengths, default=0))

    def load(self, packet: Packet) -> tuple[bytes, int, int]:
        start = packet.number * 7919 % _STARTS
        return self._pool[start : start + packet.length], packet.length, 0

    def release(self, serials: Iterable[int]) -> None:
        pass

    def counts(self) -> dict[str, int]:
        return {}


class OfferedPayloads:
    """An application's datagrams. Each is offered to the jammer, with the time at which it came.

    The jammer fixes the arrival times, and keeps their order, so the nth offer has serial number n.
    """

    def __init__(
        self,
        jammer: Peer,
        clock: LinkClock,
        application: Application,
        queue: Queue,
        rules: Rules,
        queue_limit: int,
        warn: Callable[[str], None],
        matches: Callable[[bytes], bool] | None = None,
    ) -> None:
        self._jammer, self._application, self._warn = jammer, application, warn
        self._clock, self._matches = clock, matches
        self._longest = max(queue.lengths, default=limits.PACKET_BYTES)
        self._queue_limit = queue_limit
        # Where the link bounds its own queue, our limit is on the offers that are yet to join it.
        self._exempt: Sized = queue if rules.queue_limit else ()
        self._held: dict[int, tuple[bytes, int]] = {}
        self._offers = 0
        self._turned_away = {"dropped_packets": 0, "refused_packets": 0}
        application.start(self.offer)

    def offer(self, datagrams: list[Datagram]) -> None:
        held, most = self._held, self._queue_limit + len(self._exempt)
        offers, matches = [], self._matches
        for flow, data, came_at in datagrams:
            if (size := len(data)) > self._longest:
                why = f"refused a datagram of {size} bytes: the longest length is {self._longest}"
                self._turn_away("refused_packets", why)
            elif len(held) >= most:
                why = f"the queue is at its limit of {counted(self._queue_limit, 'packet')}"
                self._turn_away("dropped_packets", f"{why}; dropping datagrams")
            else:
                held[self._offers] = data, flow
                self._offers += 1
                spared = matches is not None and not matches(data)
                offers.append(Offered(self._clock.latest_link_time(came_at), size, spared))
        if offers:
            self._jammer.send(Offers(offers))

    def _turn_away(self, counter: str, why: str) -> None:
        self._turned_away[counter] += 1
        if self._turned_away[counter] == 1:
            self._warn(why)

    def load(self, packet: Packet) -> tuple[bytes, int, int]:
        try:
            data, flow = self._held[packet.serial]
        except KeyError:
            raise self._jammer.violation("an arrival that no client sent") from None
        return data.ljust(packet.length, b"\0"), len(data), flow

    def release(self, serials: Iterable[int]) -> None:
        for serial in serials:
            self._held.pop(serial, None)

    def counts(self) -> dict[str, int]:
        counts = self._turned_away | {"queue_limit": self._queue_limit}
        counts["dropped_packets"] += self._application.turned_away
        return counts | {"clients": self._application.flows}
