"""The wall time that a search for the optimum may take."""

import time


class TooHardError(Exception):
    """A method has run out of time or memory. It never leaves this package."""


class Budget:
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = time.monotonic() + seconds

    @property
    def left_s(self) -> float:
        return self._end - time.monotonic()

    def within(self, share: float) -> float:
        """The monotonic deadline for a method that may take this share of the time left."""
        return time.monotonic() + share * self.left_s
