"""One side of the conversation between the jammer and another role."""

from collections.abc import Callable

from emulator.errors import JamlinkError, RunError, error_for
from emulator.net import frames
from emulator.net.beat import BEAT_NS
from emulator.net.channel import Channel
from emulator.net.datagram import MAX_BODY, Envelope, Kind, RejectedError
from emulator.net.frames import Frame, Note, Part, Reply
from emulator.net.messages import Message, to_note

_SILENT_BEATS = 16
"""Counted in beats of our own, so that a pause of this process is not blamed on the peer."""
_CLOSE_COPIES = 6
_LONGEST_MESSAGE = 2**20
_CONGESTED = 256
_DATA, _ACK = int(Kind.DATA), int(Kind.ACK)


class ClosedError(Exception):
    """The peer has ended the run; `error` says why, if it failed."""

    def __init__(self, error: JamlinkError | None) -> None:
        self.error = error


class Peer:
    def __init__(
        self, name: str, hop: int, run: int, envelope: Envelope, send: Callable[[bytes], None]
    ) -> None:
        self.name = name
        self._hop, self._run, self._seal, self._send = hop, run, envelope.seal, send
        self.channel = Channel(self.transmit)
        self._parts = bytearray()
        self._silent_beats = 0

    @property
    def congested(self) -> bool:
        """Whether so much waits to be sent that nothing more should be added."""
        return len(self.channel.unsent) > _CONGESTED

    @property
    def heard(self) -> bool:
        """Whether anything has come since the last beat."""
        return not self._silent_beats

    @property
    def has_parts(self) -> bool:
        """Whether the next long frame must go through `assemble`."""
        return bool(self._parts)

    def transmit(self, kind: int, seq: int, ack: int, body: bytes) -> None:
        self._send(self._seal(kind, self._hop, self._run, seq, ack, body))

    def tell(self, message: Message | Reply) -> None:
        """Queue something that may be too long for one frame."""
        for frame in frames.in_parts(message if isinstance(message, Reply) else to_note(message)):
            self.channel.send(frame)

    def receive(self, kind: int, seq: int, ack: int, body: bytes, now: int) -> list[Frame]:
        """The frames that a datagram of this peer brings."""
        self._silent_beats = 0
        if kind == _DATA:
            return self.channel.on_data(seq, ack, body, now)
        if kind == _ACK:
            self.channel.on_ack(ack, body, now)
        elif kind == Kind.CLOSE:
            text = "".join(c for c in body.decode(errors="replace") if c.isprintable() or c == "\n")
            raise ClosedError(error_for(seq, text) if seq else None)
        elif kind not in (Kind.PING, Kind.PONG):
            raise RejectedError("stray")
        return []

    def assemble(self, frame: Frame) -> Frame | None:
        """Join the parts of a long frame; None until it is whole."""
        if isinstance(frame, Part):
            self._parts += frame.data
            if len(self._parts) > _LONGEST_MESSAGE:
                raise self.violation("a message is too long")
            return None
        if self._parts and isinstance(frame, Reply | Note):
            frame = frames.with_data(frame, bytes(self._parts) + frame.data)
            self._parts.clear()
        return frame

    def beat(self) -> None:
        """Call every `BEAT_NS`."""
        self._silent_beats += 1
        if self._silent_beats > _SILENT_BEATS:
            seconds = _SILENT_BEATS * BEAT_NS / 1e9
            raise RunError(f"the {self.name} vanished: nothing heard from it for {seconds:.1f} s")

    def close(self, error: JamlinkError | None) -> None:
        """Say goodbye. Nobody waits for an answer, so it goes several times."""
        text = str(error or "").encode(errors="replace")[:MAX_BODY]
        for _ in range(_CLOSE_COPIES):
            self.transmit(Kind.CLOSE, error.status if error else 0, 0, text)

    def violation(self, what: str) -> RunError:
        return RunError(f"the {self.name} broke the protocol: {what}")
