"""The period of a role's housekeeping: keepalives, reports and records."""

HEARTBEAT_NS = 200_000_000


class Heartbeat:
    """Tells a role when its housekeeping is due. Times are monotonic nanoseconds."""

    def __init__(self) -> None:
        self.deadline = 0

    def is_due(self, now: int) -> bool:
        """True once a period. Heartbeats that a pause has missed are not made up for."""
        if now < self.deadline:
            return False
        self.deadline = now + HEARTBEAT_NS
        return True
