"""The settings that choose among the rules of the link, as numbered in docs/model.md."""

from msgspec import Struct


class Rules(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Times are in ticks. The sender is told all of this, so it holds nothing about the future."""

    feedback: int = 0
    """Rule 7: how late the sender learns that its attempt is broken. NEVER is deferred."""
    retries: int | None = None
    """Rule 10: a packet is lost when one more attempt than this has been broken."""
    deadline: int | None = None
    """Rule 11: the time from arrival to completion, for a packet with no deadline of its own."""
    queue_packets: int | None = None
    queue_bytes: int | None = None
    """Rule 14: an arrival that would take the queue beyond either of these is dropped."""
    delay: int = 0
    """Rule 15: from a packet's completion until the receiver hands it over."""
    carrier_sense: bool = True
    """Rule 17: whether the sender waits for a lasting jam to end."""

    @property
    def limits_queue(self) -> bool:
        return self.queue_packets is not None or self.queue_bytes is not None

    @property
    def bounds_backlog(self) -> bool:
        """Whether the queue stays short however many packets are offered."""
        return self.limits_queue or self.deadline is not None

    @property
    def extended(self) -> bool:
        """Whether any rule after the ninth is in force. Protocol 1 and format 1 know of none."""
        return self != Rules(feedback=self.feedback)

    @property
    def as_in_the_proofs(self) -> bool:
        """Whether worst-case bounds apply. A delay is harmless, since it changes no attempt."""
        return self == Rules(delay=self.delay)
