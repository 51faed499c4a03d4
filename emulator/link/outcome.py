"""What the sender has learned between two of its turns."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Outcome:
    """What has happened since a policy's last choice."""

    delivered: bool
    """The packet that it chose got through."""
    new_phase: bool
    """There was a jam, whether or not it broke anything."""
    gone: bool = False
    """Packets have left the queue undelivered: they were lost, or they expired."""


DELIVERED, NEW_PHASE, GONE = 1, 2, 4
"""A flag for each field of `Outcome`."""
OUTCOMES = [Outcome(bool(n & DELIVERED), bool(n & NEW_PHASE), bool(n & GONE)) for n in range(8)]
"""Every outcome, indexed by its flags. They are made once, so that a turn allocates nothing."""
