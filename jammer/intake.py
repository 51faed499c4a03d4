"""Turns the datagrams that enter a tunnel into arrivals on the link."""

from emulator.wire.batch import Offers
from emulator.wire.peer import Peer

from .direction import Direction
from .paced_link import PacedLink

_LARGEST_DATAGRAM_BYTES = 65_535


class Intake:
    """Takes the offers for one direction of a tunnel, and fixes the time at which each arrives.

    An *offer* tells of a datagram that the sending role holds. It arrives when that role's kernel
    got it, if the link can still allow that, and never before the offer that precedes it.
    """

    def __init__(self, sender: Peer, direction: Direction, paced: PacedLink) -> None:
        self._sender = sender
        self._direction = direction
        self._paced = paced
        self._longest = max(direction.setup.lengths, default=_LARGEST_DATAGRAM_BYTES)
        self._latest_arrival = 0

    def take(self, offers: Offers, now: int) -> None:
        direction = self._direction
        earliest, present = self._paced.open_span(direction, now)
        earliest = max(earliest, self._latest_arrival)
        if self._paced.has_ended:  # a role may have made its final report
            earliest = max(earliest, direction.link.duration + 1)
        arrivals = []
        for serial, offer in enumerate(offers.records, direction.tally.offers):
            if offer.size > self._longest:
                raise self._sender.violation(f"an offer of {offer.size} bytes is too long")
            time = offer.time
            if time is None or time > present:
                time = present
            earliest = max(earliest, time)
            arrivals.append((earliest, offer.size))
            if offer.spared:
                direction.path.spare(serial)
        self._latest_arrival = earliest
        direction.add_arrivals(arrivals)
