"""Carries the attempts' bytes from the sender to the receiver.

A byte is passed on only when its link time has come, so the receiver never holds more than has
been transmitted, and a jam leaves it exactly the bytes that came before the jam. The link never
waits for bytes: if the sender is late, they follow as soon as they are here.
"""

from collections import deque
from collections.abc import Iterable

from emulator.link.journal import EndedAttempt, Fate
from emulator.link.pace import Pace
from emulator.link.timebase import NEVER
from emulator.wire.frames import AttemptHeader, Completion, Jam
from emulator.wire.peer import Peer

_DELIVERED = Fate.DELIVERED


class Upload:
    """An attempt as the sender has sent it so far."""

    __slots__ = ("closed", "data", "header")

    def __init__(self, header: AttemptHeader) -> None:
        self.header = header
        self.data = bytearray()
        self.closed = False
        """The sender has gone on to something else, so no more bytes will come."""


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

    def end(self, attempts: Iterable[EndedAttempt]) -> None:
        """Takes the attempts that the link has ended, in order."""
        self._endings.extend(attempts)

    def release(self, time: int, *, doomed: bool = False) -> None:
        """Pass on what has been transmitted by `time`, up to which the link has been run.

        Nothing crosses of an attempt in flight that is `doomed`, having started during a jam.
        """
        self.next_time = NEVER
        while self._endings:
            if not self._release_ended(self._uploads[0], self._endings[0]):
                return
            self._uploads.popleft()
            self._endings.popleft()
        if self._uploads and not doomed:
            self._release_in_flight(self._uploads[0], time)

    def _release_ended(self, upload: Upload, ended: EndedAttempt) -> bool:
        """Whether its bytes were all here."""
        crossed = ended.crossed
        if len(upload.data) < crossed:
            if upload.closed:
                raise self._sender.violation("bytes of the last attempt are missing")
            return False
        self._pass_on(upload, crossed)
        self._receiver.send(Completion(ended.end) if ended.fate is _DELIVERED else Jam(ended.end))
        self._passed_on = 0
        return True

    def _release_in_flight(self, upload: Upload, time: int) -> None:
        """Whole fragments only, and never the last, which goes with the completion."""
        length, fragment = upload.header.length, self._fragment
        ready = min(self._pace.bytes_by(time), len(upload.data), length - 1)
        if (due := ready - ready % fragment) > self._passed_on:
            self._pass_on(upload, due)
        following = self._passed_on + fragment
        if following < length and following <= len(upload.data):
            self.next_time = self._pace.time_of(following)

    def _pass_on(self, upload: Upload, until: int) -> None:
        if not self._passed_on:
            self._receiver.send(upload.header)
        self._receiver.send_bytes(upload.data, self._passed_on, until)
        self._passed_on = until
