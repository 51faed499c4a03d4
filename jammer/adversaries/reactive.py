"""A jammer that listens for a transmission, with its energy limited by a token bucket."""

from emulator.link.adversary import Adversary, Attempt, Controls, breaking_time
from emulator.link.lengths import Count
from emulator.link.timebase import Period, Time


class Reactive(Adversary):
    """Jams each attempt that outlasts its reaction delay, while its token bucket allows."""

    def __init__(
        self,
        link: Controls,
        *,
        delay: Time,
        refill: Period,
        tokens: Count = 1,
        duration: Time = 0,
    ) -> None:
        super().__init__(link)
        self._delay = delay
        self._refill = refill
        self._tokens = tokens
        self._duration = duration
        self._full_at = 0  # when the bucket will be full again

    def attempt(self, attempt: Attempt) -> None:
        if attempt.end - attempt.start <= self._delay:
            return
        time = breaking_time(attempt, self._delay)
        if self._full_at - time <= (self._tokens - 1) * self._refill:  # a token is left
            self._full_at = max(self._full_at, time) + self._refill
            self.link.jam(time, self._duration)
