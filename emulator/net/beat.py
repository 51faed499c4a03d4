"""The rhythm of a role's chores: signs of life, reports and records."""

BEAT_NS = 200_000_000
_GRACE_NS = 50_000_000
_CHOOSINESS = 16
"""At first it takes a sixteenth of the grace, about 3 ms."""


class Beat:
    """Due once every `BEAT_NS`. It waits a little for a moment when the role is awake anyway."""

    def __init__(self) -> None:
        self.due = self.deadline = 0

    def fits(self, now: int, free_ns: float) -> bool:
        """Whether to do long chores now. The nearer the deadline, the less free time will do."""
        return now >= self.due and free_ns * _CHOOSINESS >= self.deadline - now

    def advance(self, now: int) -> None:
        """Call it on each beat. Beats that a pause has missed are not made up for."""
        self.due = max(self.due, now - _GRACE_NS) + BEAT_NS
        self.deadline = self.due + _GRACE_NS
