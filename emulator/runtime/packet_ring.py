"""Sends many packets in one system call, through the transmit ring of a Linux packet socket.

With a call for each packet, each also wakes the program that it is for, which takes our core to
read just that one. The ring makes one TCP flow half as fast again.
"""

import mmap
import socket
import struct
from collections.abc import Sequence
from typing import Any

SOL_PACKET = 263
# These are from <linux/if_packet.h>, and are described in packet(7).
_VERSION = 10
_TX_RING = 13
_QDISC_BYPASS = 20
_TPACKET_V2 = 1
_SEND_REQUEST = 1

_HEADER = struct.Struct("II")
"""A frame begins with its status and its packet's length."""
_DATA_AT = 32
"""The offset of the packet in its frame."""
_FRAME_BYTES = 2048
_FRAMES = 256
_BLOCK_BYTES = 2**16
_LONGEST_WAIT = struct.pack("ll", 0, 100_000)
"""0.1 s, as a struct timeval."""


class TransmitRing:
    """The transmit ring of the packet socket `sock`.

    Setting it up takes the kernel some 15 ms, and may raise `OSError`.
    """

    def __init__(self, sock: socket.socket) -> None:
        size = _FRAME_BYTES * _FRAMES
        layout = struct.pack("4I", _BLOCK_BYTES, size // _BLOCK_BYTES, _FRAME_BYTES, _FRAMES)
        sock.setblocking(True)  # so that every frame is free again when a call returns
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, _LONGEST_WAIT)
        sock.setsockopt(SOL_PACKET, _QDISC_BYPASS, 1)  # or other packet sockets would hear it
        sock.setsockopt(SOL_PACKET, _VERSION, _TPACKET_V2)
        sock.setsockopt(SOL_PACKET, _TX_RING, layout)
        self._sock = sock
        self._frames = mmap.mmap(sock.fileno(), size)
        self._next = 0
        self._works = True

    def send(self, packets: Sequence[bytes], address: Any) -> int:
        """Send packets from the first on, and return how many. The caller sends the rest."""
        sent = 0
        while self._works and (places := self._fill(packets[sent : sent + _FRAMES])):
            sent += len(places)
            try:
                self._sock.sendto(b"", address)
            except OSError:  # The frames that it has left would go out of order in a later call.
                self._works = False
                statuses = [_HEADER.unpack_from(self._frames, at)[0] for at in places]
                sent -= statuses.count(_SEND_REQUEST)
        return sent

    def _fill(self, packets: Sequence[bytes]) -> list[int]:
        """Put packets into the next frames, and return the offsets of those frames.

        It stops at a packet that is too long for a frame.
        """
        frames = self._frames
        at = self._next
        places = []
        for packet in packets:
            if _DATA_AT + len(packet) > _FRAME_BYTES:
                break
            frames[at + _DATA_AT : at + _DATA_AT + len(packet)] = packet
            _HEADER.pack_into(frames, at, _SEND_REQUEST, len(packet))
            places.append(at)
            at = (at + _FRAME_BYTES) % len(frames)
        self._next = at
        return places
