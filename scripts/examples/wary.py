from jamlink import IDLE, Choices, Queue


def wary(queue: Queue, *, after: int = 2) -> Choices:
    """Shortest first after a jam; longest first once a few packets have got through."""
    streak = 0
    while True:
        if not queue:
            outcome = yield IDLE
        elif streak < after:
            outcome = yield queue.waiting[0]
        else:
            outcome = yield queue.waiting[-1]
        streak = 0 if outcome.new_phase else streak + outcome.delivered
