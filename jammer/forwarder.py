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
    """Holds the bytes of each attempt, and sends them to the receiver as the link transmits them.

    Args:
        pace: The link's pace, which tells how far the attempt in flight has got.
        fragment: How many bytes of an attempt in flight are passed on at a time.
    """

    def __init__(self, sender: Peer, receiver: Peer, pace: Pace, fragment: int) -> None:
        self._sender = sender
        self._receiver = receiver
        self._pace = pace
        self._fragment = fragment
        self.next_time = NEVER
        """The link time at which `release` has more to do, unless it waits for bytes."""
        self._uploads: deque[Upload] = deque()
        self._endings: deque[EndedAttempt] = deque()  # the nth is how the nth upload ended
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
        uploads = self._uploads
        endings = self._endings
        records = []
        endings += ended
        self.next_time = NEVER
        while endings and len(uploads[0].data) >= endings[0].crossed:
            ending = endings.popleft()
            record = self._crossing(uploads.popleft(), ending.crossed, ending.end, ending.fate)
            if passage := ending.passage:
                record.fate = LOST if passage.lost else DELIVERED
                record.delay = passage.due - passage.end
                record.copies = passage.copies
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
        """What is due of the attempt in flight, in whole fragments.

        Its last fragment is never among them, since that goes with the completion.
        """
        fragment = self._fragment
        available = min(len(upload.data), upload.length - 1)
        if available < fragment:
            return []
        due = min(self._pace.bytes_by(time), available) // fragment * fragment
        records = [self._crossing(upload, due)] if due > self._passed_on else []
        if self._passed_on + fragment <= available:
            self.next_time = self._pace.time_of(self._passed_on + fragment)
        return records

    def _crossing(
        self, sent: Upload, until: int, end: int | None = None, fate: int = DELIVERED
    ) -> Crossing:
        """Take the attempt's bytes that have yet to be passed on, up to the offset `until`."""
        data = sent.data[self._passed_on : until]
        self._passed_on = until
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
