"""Where the packets' bytes come from: made up for a scenario, or sent by an application."""

import random
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from emulator import limits
from emulator.endpoints.application import Application, Datagram
from emulator.link.packet import Packet
from emulator.link.queue import Queue
from emulator.link.settings import Rules
from emulator.link.units import counted
from emulator.runtime.clock import LinkClock
from emulator.wire.batch import Offered, Offers
from emulator.wire.peer import Peer

_STARTS = 65_521
"""How many places in the pool a random payload can start at.

It is a prime, so that the stride visits every start before it repeats.
"""
_STRIDE = 7919
_JOINING_NS = 10_000_000
"""Much longer than an offer takes to join the queue, while the emulator keeps up."""


class Payloads(Protocol):
    """The store from which a sending end takes the bytes of each packet."""

    def load(self, packet: Packet) -> tuple[bytes, int, int]:
        """The packet's bytes with their padding, its size without, and its flow."""

    def release(self, serials: Iterable[int]) -> None:
        """These packets have left the queue, or were not let in."""

    def close(self) -> None:
        """The link has stopped."""

    def counts(self) -> dict[str, int]: ...


class RandomPayloads:
    """Bytes that differ from packet to packet, so that a mix-up fails the checksum."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self._pool = random.Random().randbytes(_STARTS + max(lengths, default=0))

    def load(self, packet: Packet) -> tuple[bytes, int, int]:
        start = packet.number * _STRIDE % _STARTS
        return self._pool[start : start + packet.length], packet.length, 0

    def release(self, serials: Iterable[int]) -> None:
        pass

    def close(self) -> None:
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
        self._jammer = jammer
        self._application = application
        self._warn = warn
        self._clock = clock
        self._matches = matches
        self._longest = max(queue.lengths, default=limits.PACKET_BYTES)
        self._queue_limit = queue_limit
        self._queue = queue
        self._link_bounds_queue = rules.queue_limit is not None
        self._held: dict[int, Datagram] = {}  # by serial number, until they leave the queue
        self._offers = 0
        self._queue_full = self._missed = self._refused = self._cut_off = 0
        self._has_stopped = False
        self._final_counts: dict[str, int] | None = None
        application.start(self.offer)

    def offer(self, datagrams: list[Datagram]) -> None:
        if self._has_stopped:
            self._cut_off += len(datagrams)
            return
        held = self._held
        offers = []
        matches = self._matches
        most = self._queue_limit
        if self._link_bounds_queue:  # our limit is then on the offers that are yet to join it
            most += len(self._queue)
        for datagram in datagrams:
            _, data, came_at = datagram
            size = len(data)
            if size > self._longest:
                self._refuse(size)
            elif len(held) >= most:
                self._drop(came_at)
            else:
                held[self._offers] = datagram
                self._offers += 1
                spared = matches is not None and not matches(data)
                offers.append(Offered(self._clock.latest_link_time(came_at), size, spared))
        if offers:
            self._jammer.send(Offers(offers))

    def _refuse(self, size: int) -> None:
        self._refused += 1
        if self._refused == 1:
            self._warn(f"refused a datagram of {size} bytes: the longest length is {self._longest}")

    def _drop(self, came_at: int) -> None:
        if self._link_bounds_queue or self._is_behind(came_at):
            self._missed += 1
            return
        self._queue_full += 1
        if self._queue_full == 1:
            limit = counted(self._queue_limit, "packet")
            self._warn(f"the queue is at its limit of {limit}; dropping datagrams")

    def _is_behind(self, now: int) -> bool:
        """Whether what fills the limit is waiting for the emulator, and not for the link."""
        yet_to_join = len(self._held) - len(self._queue)
        oldest = self._held.get(self._offers - yet_to_join)
        if oldest is None or yet_to_join <= len(self._queue):
            return False
        _, _, came_at = oldest
        return now - came_at > _JOINING_NS

    def load(self, packet: Packet) -> tuple[bytes, int, int]:
        try:
            flow, data, _ = self._held[packet.serial]
        except KeyError:
            raise self._jammer.violation("an arrival that no client sent") from None
        return data.ljust(packet.length, b"\0"), len(data), flow

    def release(self, serials: Iterable[int]) -> None:
        for serial in serials:
            self._held.pop(serial, None)

    def close(self) -> None:
        """Count what was sent before the stop and is still unread. Later datagrams do not count."""
        self._has_stopped = True
        self._application.take_waiting()
        self._final_counts = self.counts()

    def counts(self) -> dict[str, int]:
        if self._final_counts is not None:
            return self._final_counts
        application = self._application
        missed = self._missed + application.overflowed
        return {
            "dropped_packets": self._queue_full + missed + application.turned_away,
            "missed_packets": missed,
            "refused_packets": self._refused,
            "cut_off_packets": self._cut_off,
            "queue_limit": self._queue_limit,
            "clients": application.flows,
        }
