"""Carries one attempt's bytes from the sender to the receiver.

A byte is passed on only when its link time has come, so the receiver never holds more than has
been transmitted, and a jam leaves it exactly the bytes that came before the jam. The link never
waits for bytes: if the sender is late, they follow as soon as they are here.
"""

from collections.abc import Callable

from emulator.model.timebase import NEVER
from emulator.net.frames import Attempt, Completion, Fragment, Frame, Jam


class Forwarder:
    def __init__(self, send: Callable[[Frame], None], per_byte: int, fragment_bytes: int) -> None:
        self._send, self._per_byte, self._fragment_bytes = send, per_byte, fragment_bytes
        self.next_time = NEVER
        """The link time at which `release` has more to do, unless it waits for bytes."""
        self.busy = False
        self.starved = False
        """It waits for bytes from the sender."""
        self._attempt = Attempt(0, 0, 0, 0, 0, 0)
        self._held = bytearray()
        self._released = self._limit = 0
        self._announced = False
        self._verdict: Completion | Jam | None = None

    def begin(self, attempt: Attempt) -> None:
        self._attempt, self._held, self._verdict = attempt, bytearray(), None
        self._released, self._limit = 0, attempt.length
        self.busy, self._announced = True, False

    def take(self, fragment: Fragment) -> bool:
        """Whether the fragment is the next of the latest attempt."""
        fits = fragment.offset == len(self._held) <= self._attempt.length - len(fragment.data)
        if fits:
            self._held += fragment.data
        return fits

    def complete(self, time: int) -> None:
        self._verdict = Completion(time)

    def cut(self, time: int) -> None:
        self._verdict = Jam(time)
        self._limit = (time - self._attempt.time) // self._per_byte

    def release(self, horizon: int) -> None:
        """Pass on what has been transmitted by `horizon`, up to which the link has been run."""
        self.next_time, self.starved = NEVER, False
        while self.busy:
            start = self._released
            end = min(start + self._fragment_bytes, self._limit)
            if end > len(self._held):
                self.starved = True
                return
            if self._verdict is None:
                due = self._attempt.time + end * self._per_byte
                if end == self._limit:
                    return  # the last fragment goes with the completion
                if due > horizon:
                    self.next_time = due
                    return
            if not self._announced:
                self._send(self._attempt)
                self._announced = True
            if end > start:
                self._send(Fragment(start, bytes(self._held[start:end])))
                self._released = end
            if self._verdict is not None and end == self._limit:
                self._send(self._verdict)
                self.busy = False
