"""Bytes for packets that a scenario makes up."""

import random

from emulator.net.messages import Terms

_STARTS = 65_521
"""A prime, so that a stride visits every start before it repeats."""


class Filler:
    """Random bytes that differ from packet to packet, so that a mix-up fails the checksum."""

    is_tunnel = False

    def open(self, sender: object, terms: Terms) -> None:
        self._pool = random.randbytes(_STARTS + max(terms.lengths, default=0))

    def load(self, packet: int, length: int) -> tuple[bytes, int, int]:
        start = packet * 7919 % _STARTS
        return self._pool[start : start + length], length, 0

    def arrived(self, packet: int) -> None:
        pass

    def delivered(self, packet: int) -> None:
        pass

    def reply(self, flow: int, data: bytes) -> None:
        pass

    def counts(self) -> dict[str, int]:
        return {}
