"""Carries the attempts' bytes from the sender to the receiver.

A byte is passed on only when its link time has come, so the receiver never holds more than has
been transmitted, and a jam leaves it exactly the bytes that came before the jam. The link never
waits for bytes: if the sender is late, they follow as soon as they are here.
"""

from collections import deque
from collections.abc import Iterable

from emulator.link.journal import EndedAttempt
from emulator.link.pace import Pace
from emulator.link.timebase import NEVER
from emulator.wire.batch import DELIVERED, LOST, Crossing, Crossings, Upload
from emulator.wire.peer import Peer


class Forwarder:
    """`pace` is the link's, and `fragment` is in bytes."""

    def __init__(self, sender: Peer, receiver: Peer, pace: Pace, fragment: int) -> None:
        self._sender, self._receiver = sender, receiver
        self._pace, self._fragment = pace, fragment
        self.next_time = NEVER
        """The link time at which `release` has more to do, unless it waits for bytes."""
        self._uploads: deque[Upload] = deque()
        self._endings: deque[EndedAttempt] = deque()  # of the first so many uploads
        self._passed_on = 0  # bytes of the first upload
        self.begin = self._uploads.append
        """Takes each attempt as the link starts it."""

    @property
    def drained(self) -> bool:
        """Whether the receiver has been sent all of every attempt that has ended."""
        return not self._endings

    def release(
        self, ended: Iterable[EndedAttempt], time: int | None, open_upload: Upload | None
    ) -> None:
        """Pass on what has been transmitted.

        Args:
            ended: The attempts that the link has ended since the last call.
            time: How far the attempt in flight has got; None if none of its bytes can cross.
            open_upload: The only attempt to which the sender may still add bytes.
        """
        uploads, endings, records = self._uploads, self._endings, []
        endings += ended
        self.next_time = NEVER
        while endings and len(uploads[0].data) >= endings[0].crossed:
            ending = endings.popleft()
            record = self._crossing(uploads.popleft(), ending.crossed, ending.end, ending.fate)
            if passage := ending.passage:
                record.fate = LOST if passage.lost else DELIVERED
                record.delay, record.copies = passage.due - passage.end, passage.copies
                record.flipped_bit = passage.flipped_bit
            records.append(record)
            self._passed_on = 0
        if endings and uploads[0] is not open_upload:
            raise self._sender.violation("bytes of the last attempt are missing")
        if uploads and not endings and time is not None:
            records += self._in_flight(uploads[0], time)
        if records:
            self._receiver.send(Crossings(records))

    def _in_flight(self, upload: Upload, time: int) -> list[Crossing]:
        """Whole fragments only, and never the last, which goes with the completion."""
        here, fragment = min(len(upload.data), upload.length - 1), self._fragment
        if here < fragment:
            return []
        due = min(self._pace.bytes_by(time), here) // fragment * fragment
        records = [self._crossing(upload, due)] if due > self._passed_on else []
        if self._passed_on + fragment <= here:
            self.next_time = self._pace.time_of(self._passed_on + fragment)
        return records

    def _crossing(
        self, sent: Upload, until: int, end: int | None = None, fate: int = DELIVERED
    ) -> Crossing:
        data, self._passed_on = sent.data[self._passed_on : until], until
        return Crossing(
            sent.start,
            sent.packet,
            sent.length,
            sent.size,
            sent.flow,
            sent.checksum,
            data,
            end,
            fate,
        )
