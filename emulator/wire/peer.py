"""One side of the conversation between the jammer and another role."""

from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from emulator.errors import JamlinkError, RunError, error_for
from emulator.wire import frames
from emulator.wire.datagram import MAX_BODY, MAX_LOCAL_BODY, Envelope, Kind, RejectedError
from emulator.wire.flows import WITHOUT_CLASS
from emulator.wire.frames import AttemptHeader, Fragment, Frame, Note, Part, Reply
from emulator.wire.heartbeat import HEARTBEAT_NS
from emulator.wire.messages import Message, Ready, from_note, to_note
from emulator.wire.stream import ReliableStream

Handlers = dict[type, Callable[[Any, int], None]]
"""By type of frame or message: what takes it, and the time."""

_SILENT_HEARTBEATS = 16
"""Counted in heartbeats of our own, so that a pause of this process is not blamed on the peer."""
_CLOSE_COPIES = 6
_LONGEST_MESSAGE = 2**20
_DATA, _ACK = int(Kind.DATA), int(Kind.ACK)


class ClosedError(Exception):
    """The peer has ended the run; `error` says why, if it failed."""

    def __init__(self, error: JamlinkError | None) -> None:
        self.error = error


class Peer:
    """The other role, by its `name`. Whatever it sends that has no handler is a violation."""

    def __init__(
        self, name: str, hop: int, run: int, envelope: Envelope, post: Callable[[bytes], None]
    ) -> None:
        self.name = name
        self.version = 1
        self.stream = ReliableStream(self.transmit)
        self.send: Callable[[Frame], None] = self._send_in_version_1
        self.handlers: Handlers = {}
        self._hop, self._run, self._seal, self._post = hop, run, envelope.seal, post
        self._parts = bytearray()
        self._silent_heartbeats = 0

    def agree(self, ready: Ready) -> None:
        """From now on, speak as the role's answer to the terms says."""
        self.version = ready.protocol
        if ready.protocol >= 2:
            self.send = self.stream.send
            self.stream.max_body = MAX_LOCAL_BODY if ready.large_datagrams else MAX_BODY

    def _send_in_version_1(self, frame: Frame) -> None:
        if isinstance(frame, AttemptHeader | Reply):
            frame = replace(frame, flow=frame.flow & WITHOUT_CLASS)
        self.stream.send(frame)

    def transmit(self, kind: int, seq: int, ack: int, body: bytes) -> None:
        self._post(self._seal(kind, self._hop, self._run, seq, ack, body, self.version))

    def tell(self, message: Message | Reply) -> None:
        """Queue something that may be too long for one frame."""
        whole = message if isinstance(message, Reply) else to_note(message)
        for frame in frames.in_parts(whole, self.stream.max_body):
            self.send(frame)

    def send_bytes(self, data: bytes | bytearray, start: int, end: int) -> None:
        """Queue a stretch of an attempt's bytes, in as few fragments as will fit."""
        room = self.stream.max_body - frames.DATA_OVERHEAD
        while end - start > room:
            self.send(Fragment(start, bytes(data[start : start + room])))
            start += room
        if start < end:
            self.send(Fragment(start, bytes(data[start:end])))

    def receive(self, kind: int, seq: int, ack: int, body: bytes, now: int) -> None:
        """Take a datagram of this peer, and pass its frames to their handlers."""
        self._silent_heartbeats = 0
        if kind == _DATA:
            handlers = self.handlers
            for frame in self.stream.on_data(seq, ack, body, now):
                if (handler := handlers.get(type(frame))) and not self._parts:
                    handler(frame, now)
                else:
                    self._assemble(frame, now)
        elif kind == _ACK:
            self.stream.on_ack(ack, body, now)
        elif kind == Kind.CLOSE:
            text = "".join(c for c in body.decode(errors="replace") if c.isprintable() or c == "\n")
            raise ClosedError(error_for(seq, text) if seq else None)
        elif kind not in (Kind.PING, Kind.PONG):
            raise RejectedError("stray")

    def _assemble(self, frame: Frame, now: int) -> None:
        """Join the parts of a long frame, and read the message in a note."""
        whole: Frame | Message = frame
        if isinstance(frame, Part):
            self._parts += frame.data
            if len(self._parts) > _LONGEST_MESSAGE:
                raise self.violation("a message is too long")
            return
        if isinstance(frame, Reply | Note):
            data, self._parts = bytes(self._parts) + frame.data, bytearray()
            try:
                whole = Reply(frame.flow, data) if isinstance(frame, Reply) else from_note(data)
            except ValueError as error:
                raise self.violation(f"an unreadable note: {error}") from None
        if type(whole) not in self.handlers:
            raise self.unexpected(whole)
        self.handlers[type(whole)](whole, now)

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

    def unexpected(self, sent: Frame | Message) -> RunError:
        if isinstance(sent, Frame):
            return self.violation(f"an unexpected {frames.NAMES[sent.TYPE]} frame")
        return self.violation(f"an unexpected `{sent.__struct_config__.tag}` note")
