"""Translates between the sections that our roles know and the frames of an older peer."""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import astuple

from emulator.link.timebase import NEVER
from emulator.wire import batch
from emulator.wire.batch import Crossing, Crossings, Decisions, News, Section, Upload
from emulator.wire.flows import WITHOUT_CLASS
from emulator.wire.older import frames
from emulator.wire.older.frames import Frame

_LONGEST_MESSAGE = 2**20
_ALL_BITS = -1


class Translator:
    """Translates both ways for one connection. `in_jammer` says whether our end is the jammer."""

    def __init__(self, *, in_jammer: bool) -> None:
        self._in_jammer = in_jammer
        self._parts = bytearray()
        self._incoming: frames.AttemptHeader | None = None
        self._bytes_in = self._bytes_out = 0  # of the latest attempt each way
        self._crossing = False  # whether the peer has had the header of the attempt in flight

    def read(self, frame: Frame) -> Section | None:
        """The section that a frame amounts to, if any. Raises `ValueError` with what is wrong."""
        match frame:
            case frames.Arrived() | frames.Labelled():
                return News(arrivals=[astuple(frame)])
            case frames.Jammed(time, end):
                return News(jams=[(time, end)])
            case frames.Horizon(time) | frames.Turn(time):
                return News(time)
            case frames.Offer(size):
                return batch.Offers([batch.Offered(None, size)])
            case frames.Wait(time):
                return Decisions([time])
            case frames.PartFrame(data):
                self._parts += data
                if len(self._parts) > _LONGEST_MESSAGE:
                    raise ValueError("a message is too long")
                return None
            case frames.NoteFrame(data):
                return batch.Note(self._after_parts(data))
            case frames.Reply(flow, data):
                return batch.Replies([(flow, self._after_parts(data), None)])
        return self._read_attempt(frame)

    def _after_parts(self, data: bytes) -> bytes:
        whole = bytes(self._parts) + data
        self._parts = bytearray()
        return whole

    def _read_attempt(self, frame: Frame) -> Section | None:
        header = self._incoming
        match frame:
            case frames.AttemptHeader() if self._in_jammer or header is None:
                self._incoming = frame
                self._bytes_in = 0
                return Decisions([_record(Upload, frame, b"")]) if self._in_jammer else None
            case frames.Fragment(offset, data):
                if header is None or offset != self._bytes_in:
                    raise ValueError("a fragment is out of place")
                self._bytes_in += len(data)
                return Decisions([data]) if self._in_jammer else _crossing(header, data)
            case frames.Completion(time) | frames.Jam(time) if header and not self._in_jammer:
                self._incoming = None
                fate = batch.JAMMED if isinstance(frame, frames.Jam) else batch.DELIVERED
                return _crossing(header, b"", time, fate)
        raise ValueError(f"an unexpected {frames.NAMES[frame.TYPE]} frame")

    def write(self, section: Section, version: int, max_body: int) -> Iterator[Frame]:
        """The frames that say what a section does, each short enough for a datagram."""
        room = max_body - frames.DATA_OVERHEAD
        flow_mask = WITHOUT_CLASS if version == 1 else _ALL_BITS
        match section:
            case News(horizon, arrivals, jams, turn):
                for arrival in arrivals:
                    kind = frames.Arrived if len(arrival) == 2 else frames.Labelled
                    yield kind(*arrival)
                yield from (frames.Jammed(*jam) for jam in jams)
                if horizon is not None:
                    yield frames.Turn(horizon) if turn else frames.Horizon(horizon)
            case batch.Offers(offers):
                yield from (frames.Offer(offer.size) for offer in offers)
            case Decisions() | Crossings():
                for record in section.records:
                    yield from self._write_attempt(record, room, flow_mask)
            case batch.Replies(replies):
                for flow, data, _ in replies:
                    *parts, rest = _pieces(data, room) or [b""]
                    yield from map(frames.PartFrame, parts)
                    yield frames.Reply(flow & flow_mask, rest)
            case batch.Note(data):
                *parts, rest = _pieces(data, room)
                yield from map(frames.PartFrame, parts)
                yield frames.NoteFrame(rest)

    def _write_attempt(
        self, record: Upload | bytes | int | None, room: int, flow_mask: int
    ) -> Iterator[Frame]:
        if record is None or isinstance(record, int):
            yield frames.Wait(NEVER if record is None else record)
            return
        if isinstance(record, Upload) and not self._crossing:
            start, packet, length, size, flow, checksum = astuple(record)[:6]
            yield frames.AttemptHeader(start, packet, length, size, flow & flow_mask, checksum)
            self._bytes_out = 0
        for piece in _pieces(record.data if isinstance(record, Upload) else record, room):
            yield frames.Fragment(self._bytes_out, piece)
            self._bytes_out += len(piece)
        if isinstance(record, Crossing):
            self._crossing = record.end is None
            if record.end is not None:
                ending = frames.Jam if record.fate == batch.JAMMED else frames.Completion
                yield ending(record.end)


def _crossing(header: frames.AttemptHeader, *rest: object) -> Crossings:
    return Crossings([_record(Crossing, header, *rest)])


def _record(kind: Any, header: frames.AttemptHeader, *rest: object) -> Any:
    return kind(*astuple(header), *rest)


def _pieces(data: bytes, room: int) -> list[bytes]:
    return [data[at : at + room] for at in range(0, len(data), room)]
