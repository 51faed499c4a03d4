"""The envelope of every datagram: a header, a body and a check. See docs/internals/protocol.md."""

import enum
import hmac
import struct
import zlib

MAGIC = b"JL"
VERSIONS = (1, 2, 3)
"""The supported versions of the wire protocol. Every handshake starts in version 1."""
HEADER = struct.Struct("!2sBBBQQQ")
"""magic, version, kind, hop, run, sequence number, acknowledgement"""

MAX_DATAGRAM = 1232
"""Fits the least MTU that IPv6 allows."""
CRC_BYTES = 4
MAC_BYTES = 16
MAX_BODY = MAX_DATAGRAM - HEADER.size - MAC_BYTES
MAX_LOCAL_DATAGRAM = 65_000
"""From version 2 on, this is allowed within one machine, to save system calls."""
MAX_LOCAL_BODY = MAX_LOCAL_DATAGRAM - HEADER.size - MAC_BYTES

_KEYED = 0x80
"""This bit of the hop's byte is set if the check is made with a key."""
_KIND_AT = 3
"""The offset of the kind in the header."""


class Kind(enum.IntEnum):
    """What a datagram is for."""

    HELLO = 1
    WELCOME = 2
    BUSY = 3
    PING = 4
    PONG = 5
    DATA = 6
    ACK = 7
    CLOSE = 8
    CONTROL = 9
    ANSWER = 10


class Hop(enum.IntEnum):
    """Who sends to whom, so that a datagram reflected to its origin is rejected.

    A reply's hop is the request's hop plus 1.
    """

    FROM_SENDER = 0
    TO_SENDER = 1
    FROM_RECEIVER = 2
    TO_RECEIVER = 3
    FROM_CONTROL = 4
    TO_CONTROL = 5


class RejectedError(Exception):
    """A datagram to count and ignore. Its argument is the reason, one of a fixed few."""


class Envelope:
    """Seals a body into a datagram, and opens and checks one that has come.

    The check is CRC-32, or HMAC-SHA-256 if there is a shared key.
    """

    def __init__(self, key: bytes | None = None) -> None:
        self._key = key
        self.has_key = bool(key)
        self._flag = _KEYED if key else 0
        self._check_bytes = MAC_BYTES if key else CRC_BYTES

    def _check(self, content: bytes | memoryview) -> bytes:
        if self._key is None:
            return zlib.crc32(content).to_bytes(CRC_BYTES)
        return hmac.digest(self._key, content, "sha256")[:MAC_BYTES]

    def seal(
        self, kind: int, hop: int, run: int, seq: int, ack: int, body: bytes, version: int = 1
    ) -> bytes:
        content = HEADER.pack(MAGIC, version, kind, hop | self._flag, run, seq, ack) + body
        return content + self._check(content)

    def open(self, data: bytes) -> tuple[int, int, int, int, int, bytes]:
        """The kind, hop, run, sequence number, acknowledgement and body."""
        end = len(data) - self._check_bytes
        if not data.startswith(MAGIC):
            raise RejectedError("stray")
        if end < HEADER.size:
            unkeyed = self._key and len(data) == HEADER.size + CRC_BYTES
            raise RejectedError("wrong key" if unkeyed else "damaged")
        _, version, kind, hop, run, seq, ack = HEADER.unpack_from(data)
        if version not in VERSIONS:
            raise RejectedError("wrong version")
        if len(data) > (MAX_DATAGRAM if version == 1 else MAX_LOCAL_DATAGRAM):
            raise RejectedError("damaged")
        if hop & _KEYED != self._flag:
            raise RejectedError("wrong key")
        if not hmac.compare_digest(self._check(memoryview(data)[:end]), data[end:]):
            raise RejectedError("wrong key" if self._key else "damaged")
        return kind, hop ^ self._flag, run, seq, ack, data[HEADER.size : end]


def is_control(data: bytes) -> bool:
    """Whether a datagram is a command or its answer, from its header alone, unverified."""
    return data.startswith(MAGIC) and len(data) > _KIND_AT and data[_KIND_AT] >= Kind.CONTROL
