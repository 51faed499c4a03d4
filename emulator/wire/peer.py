"""One side of the conversation between the jammer and another role."""

from collections.abc import Callable
from typing import Any

from emulator import limits
from emulator.errors import JamlinkError, RunError, error_for
from emulator.wire import batch
from emulator.wire.batch import Note, Part, Rest, Section
from emulator.wire.datagram import MAX_BODY, MAX_LOCAL_BODY, Envelope, Hop, Kind, RejectedError
from emulator.wire.messages import Message, Ready, from_note, to_note
from emulator.wire.older import frames
from emulator.wire.older.frames import Frame
from emulator.wire.older.translator import Translator
from emulator.wire.stream import ReliableStream

Handlers = dict[type, Callable[[Any, int], None]]
"""By type of section or message: the function that takes it, and the time."""

HEARTBEAT_NS = 200_000_000
"""The period of a role's housekeeping: keepalives, reports and records."""
_SILENT_HEARTBEATS = 16
"""How long the peer may be silent.

It is counted in heartbeats of our own, so that a pause of this process is not blamed on the peer.
"""
_CLOSE_COPIES = 6
_LONGEST_SECTION = limits.PACKET_BYTES + 2**20
_DATA = int(Kind.DATA)
_ACK = int(Kind.ACK)


class Heartbeat:
    """Tells a role when its housekeeping is due. Times are monotonic nanoseconds."""

    def __init__(self) -> None:
        self.deadline = 0

    def is_due(self, now: int) -> bool:
        """True once a period. Heartbeats that a pause has missed are not made up for."""
        if now < self.deadline:
            return False
        self.deadline = now + HEARTBEAT_NS
        return True


class ClosedError(Exception):
    """The peer has ended the run; `error` says why, if it failed."""

    def __init__(self, error: JamlinkError | None) -> None:
        self.error = error


class Peer:
    """The connection to another role, which is called `name` in errors.

    It sends sections and messages in the version that was agreed, and passes those that come to
    `handlers`. One that has no handler is a violation of the protocol.
    """

    def __init__(
        self, name: str, hop: int, run: int, envelope: Envelope, post: Callable[[bytes], None]
    ) -> None:
        self.name = name
        self.version = 1
        self.stream = ReliableStream(self.transmit)
        self.handlers: Handlers = {}
        self._hop = hop
        self._run = run
        self._seal = envelope.seal
        self._post = post
        self._older = Translator(in_jammer=hop in (Hop.TO_SENDER, Hop.TO_RECEIVER))
        self._parts = bytearray()
        self._silent_heartbeats = 0

    def agree(self, ready: Ready) -> None:
        """From now on, speak as the role's answer to the terms says."""
        self.version = ready.protocol
        if ready.protocol >= 2 and ready.large_datagrams:
            self.stream.room = MAX_LOCAL_BODY
        if ready.protocol >= 3:
            self.stream.use_batches()

    def transmit(self, kind: int, seq: int, ack: int, body: bytes) -> None:
        self._post(self._seal(kind, self._hop, self._run, seq, ack, body, self.version))

    def send(self, section: Section) -> None:
        """Queue a section of any length, in the version that the peer speaks."""
        if self.version >= 3:
            for packed in batch.pack(section, self.stream.room):
                self.stream.send(packed)
        else:
            for frame in self._older.write(section, self.version, self.stream.room):
                self.send_frame(frame)

    def send_frame(self, frame: Frame) -> None:
        self.stream.send(frames.pack(frame))

    def tell(self, message: Message) -> None:
        self.send(to_note(message))

    def receive(self, kind: int, seq: int, ack: int, body: bytes, now: int) -> None:
        """Take a datagram of this peer, and pass what it holds to their handlers."""
        self._silent_heartbeats = 0
        if kind == _DATA:
            handlers = self.handlers
            for item in self.stream.on_data(seq, ack, body, now):
                if handler := handlers.get(type(item)):
                    handler(item, now)
                elif whole := self._unwrap(item):
                    handlers.get(type(whole), self._refuse)(whole, now)
        elif kind == _ACK:
            self.stream.on_ack(ack, body, now)
        elif kind == Kind.CLOSE:
            text = "".join(c for c in body.decode(errors="replace") if c.isprintable() or c == "\n")
            status = seq  # a CLOSE has the exit status in that field
            raise ClosedError(error_for(status, text) if status else None)
        elif kind not in (Kind.PING, Kind.PONG):
            raise RejectedError("stray")

    def _unwrap(self, item: Section | Frame) -> Section | Message | None:
        """Translate a frame, join the parts of a long section, and read the message in a note."""
        try:
            section = self._older.read(item) if isinstance(item, Frame) else item
        except ValueError as error:
            raise self.violation(str(error)) from None
        if isinstance(section, Part | Rest):
            self._parts += section.data
            if len(self._parts) > _LONGEST_SECTION:
                raise self.violation("a message is too long")
            if isinstance(section, Part):
                return None
            joined = bytes(self._parts)
            self._parts = bytearray()
            try:
                section = batch.join(joined)
            except RejectedError:
                raise self.violation("its parts make no section") from None
        try:
            return from_note(section.data) if isinstance(section, Note) else section
        except ValueError as error:
            raise self.violation(f"an unreadable note: {error}") from None

    def _refuse(self, sent: Section | Message, now: int) -> None:
        what = "section" if isinstance(sent, Section) else "note"
        raise self.violation(f"an unexpected `{sent.__struct_config__.tag}` {what}")

    def check_alive(self) -> None:
        """Call it at each heartbeat."""
        self._silent_heartbeats += 1
        if self._silent_heartbeats > _SILENT_HEARTBEATS:
            seconds = _SILENT_HEARTBEATS * HEARTBEAT_NS / 1e9
            raise RunError(f"the {self.name} vanished: nothing heard from it for {seconds:.1f} s")

    def close(self, error: JamlinkError | None) -> None:
        """Say goodbye. Nobody waits for an answer, so it goes several times."""
        text = str(error or "").encode(errors="replace")[:MAX_BODY]
        for _ in range(_CLOSE_COPIES):
            self.transmit(Kind.CLOSE, error.status if error else 0, 0, text)

    def violation(self, what: str) -> RunError:
        return RunError(f"the {self.name} broke the protocol: {what}")
