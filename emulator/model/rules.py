"""The settings that choose among the rules of the link."""

from msgspec import Struct


class Rules(Struct, frozen=True, kw_only=True):
    """Times are in ticks. The sender is told all of this, so it holds nothing about the future."""

    feedback: int = 0
    """How long after a jam the sender learns that its attempt is broken; NEVER is deferred."""
