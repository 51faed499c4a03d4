from jamlink import Adversary, Attempt, Controls, Time


class Sniper(Adversary):
    """Jams the longest packets a tick before they end, then needs a rest."""

    def __init__(self, link: Controls, *, rest: Time) -> None:
        super().__init__(link)
        self.rest, self.ready_at = rest, 0

    def attempt(self, attempt: Attempt) -> None:
        if attempt.length == self.link.lengths[-1] and attempt.start >= self.ready_at:
            self.link.jam(attempt.end - 1)
            self.ready_at = attempt.end + self.rest
