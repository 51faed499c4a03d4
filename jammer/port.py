"""Decides which datagrams belong to this run. What does not is counted, and costs no memory."""

import json
import secrets
from collections import Counter
from collections.abc import Callable

from emulator.errors import RunError
from emulator.runtime.address import Address, SocketAddress
from emulator.runtime.role import RoleHost
from emulator.wire.datagram import MAX_BODY, Envelope, Hop, Kind, RejectedError
from emulator.wire.peer import ClosedError, Peer

_NAMES: dict[int, str] = {Hop.FROM_SENDER: "sender", Hop.FROM_RECEIVER: "receiver"}
_PING = int(Kind.PING)
_REFUSAL = json.dumps(
    {
        "error": "that link belongs to another user; to share a link, give it a key in JAMLINK_KEY",
        "status": RunError.status,
    }
).encode()


class Port:
    """The jammer's one UDP port, which the sender, the receiver and commands all use.

    Args:
        post: Takes a datagram to send, and its address.
        on_join: Called with each new peer.
        on_control: Answers a command, given its number, its body, whether it names this run,
            and the time.
        is_trusted: Whether a source may learn the run's id, or None if that is not known.
            Without that id, which is random, nobody can take a role or give a command, so only
            first datagrams need this check.
    """

    def __init__(
        self,
        host: RoleHost,
        envelope: Envelope,
        post: Callable[[bytes, SocketAddress], None],
        *,
        on_join: Callable[[Peer], None],
        on_control: Callable[[int, bytes, bool, int], bytes],
        is_trusted: Callable[[SocketAddress], bool | None],
    ) -> None:
        self._host = host
        self._envelope = envelope
        self._post = post
        self._on_join = on_join
        self._on_control = on_control
        self._is_trusted = is_trusted
        self._run = secrets.randbits(64) | 1  # never 0, which stands for no run
        self._joined: dict[int, tuple[Peer, SocketAddress]] = {}  # by hop
        self.ignored: Counter[str] = Counter()

    def receive(self, data: bytes, source: SocketAddress, now: int) -> None:
        try:
            kind, hop, run, seq, ack, body = self._envelope.open(data)
            peer, address = self._joined.get(hop) or (None, None)
            if peer is None or address != source or run != self._run:
                peer = self._admit(kind, hop, run, seq, body, source, now)
                if peer is None:
                    return
            peer.receive(kind, seq, ack, body, now)
            if kind == _PING:
                peer.transmit(Kind.PONG, seq, now, b"")
        except RejectedError as rejected:
            reason = str(rejected)
            self.ignored[reason] += 1
            if self.ignored[reason] == 1:
                self._host.say(f"ignoring a datagram from {Address(*source[:2])}: {reason}")
        except ClosedError as closed:
            raise closed.error or RunError(f"the {_NAMES[hop]} left") from None

    def _admit(
        self, kind: int, hop: int, run: int, seq: int, body: bytes, source: SocketAddress, now: int
    ) -> Peer | None:
        """Handle a datagram that is not from a peer. If its source joins by it, return the peer."""

        def answer(kind: Kind, body: bytes = b"") -> None:
            # A longer body needs version 2. Only a client that has asked for one is given one.
            version = 1 if len(body) <= MAX_BODY else 2
            self._post(self._envelope.seal(kind, hop + 1, self._run, seq, 0, body, version), source)

        is_command = hop == Hop.FROM_CONTROL and kind == Kind.CONTROL
        if run != self._run and (is_command or kind == Kind.HELLO):
            self._check_source(source, seq if is_command else None)
        if is_command:
            answer(Kind.ANSWER, self._on_control(seq, body, run == self._run, now))
            return None
        if hop not in _NAMES:
            raise RejectedError("stray")
        if kind != Kind.HELLO and run != self._run:
            raise RejectedError("stale")
        if hop in self._joined and self._joined[hop][1] != source:
            if kind in (Kind.HELLO, Kind.PING):
                answer(Kind.BUSY)
            raise RejectedError(f"second {_NAMES[hop]}")
        if kind == Kind.HELLO:
            # It has not joined yet: an old HELLO must not keep the real role out.
            answer(Kind.WELCOME)
            return None
        if kind != Kind.PING:
            raise RejectedError("stray")
        name = _NAMES[hop]
        peer = Peer(name, hop + 1, self._run, self._envelope, lambda data: self._post(data, source))
        self._joined[hop] = peer, source
        self._host.say(f"the {name} has joined from {Address(*source[:2])}")
        self._on_join(peer)
        return peer

    def _check_source(self, source: SocketAddress, command: int | None) -> None:
        """Raise unless the source may learn the run's id.

        If the datagram is a command, `command` is its number, and a refusal is sent as its answer.
        """
        is_trusted = self._is_trusted(source)
        if is_trusted is None:
            raise RejectedError("unknown user")  # if it is still there, it will try again
        if not is_trusted:
            if command is not None:
                refusal = self._envelope.seal(Kind.ANSWER, Hop.TO_CONTROL, 0, command, 0, _REFUSAL)
                self._post(refusal, source)
            raise RejectedError("another user")
