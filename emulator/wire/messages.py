"""The rare messages that open and close a run, carried as JSON in notes.

A reader ignores fields that it does not know, so later releases can add some.
"""

from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec import Struct

from emulator import limits
from emulator.link.settings import PacketFilter, Rules
from emulator.policy.policy import StatedGuarantee
from emulator.wire.batch import Note

_RULES_OF_VERSION_2 = [
    "feedback",
    "retries",
    "deadline",
    "queue_limit",
    "delay",
    "carrier_sense",
    "labels",
    "return",
]
KNOWN_RULES = [
    *Rules.__struct_fields__,
    "labels",
    "return",
    "rates",
    "path",
    "only",
    "dependencies",
]
"""What our own roles tell the jammer that they know."""


class Terms(Struct, tag="terms"):
    """All that the sender and receiver are told of the scenario."""

    rate: str
    speedup: str
    ticks_per_ns: int
    ticks_per_sent_byte: int
    lengths: list[int]
    fragment_bytes: int
    policy: dict[str, Any]
    tunnel: bool
    clock: str
    """Names the jammer's monotonic clock; a role with the same one needs no estimate."""
    protocol: int = 1
    """The newest version that the jammer speaks."""
    rules: dict[str, Any] = {}
    """For the sender's own link, from version 2 on. See `pack_rules`."""
    policy_seed: int | None = None
    max_decision_s: float = limits.DECISION_SECONDS
    rate_is_mean: bool = False
    only: PacketFilter | None = None
    returning: "Terms | None" = msgspec.field(default=None, name="return")
    """The same for the return link, on which the receiver sends."""


def pack_rules(rules: Rules) -> dict[str, Any]:
    """The rules that are in force. On the wire, the two kinds of queue limit have a key each."""
    in_force = rules.in_force()
    packed = {key: getattr(rules, key) for key in Rules.__struct_fields__ if key in in_force}
    if limit := packed.pop("queue_limit", None):
        if limit.packets:
            packed["queue_packets"] = limit.packets
        else:
            packed["queue_bytes"] = limit.bytes
    return packed


def unpack_rules(packed: dict[str, Any]) -> Rules:
    """Raises `ValueError`."""
    limit = packed.get("queue_packets"), packed.get("queue_bytes")
    return msgspec.convert(packed | {"queue_limit": limit if any(limit) else None}, Rules)


class Ready(Struct, tag="ready"):
    """A role's answer to the terms."""

    policy: str | None = None
    guarantee: StatedGuarantee | None = None
    protocol: int = 1
    """The version that both speak from now on."""
    large_datagrams: bool = False
    """The role shares the jammer's machine, and talks to it over loopback."""
    rules: list[str] | None = None
    """The names of the rules that it knows. Before version 3, its version says which."""

    def lacks(self, needed: Iterable[str]) -> list[str]:
        """Those of the named rules that the role does not know."""
        if self.protocol >= 3 and self.rules is not None:
            known = self.rules
        elif self.protocol >= 2:
            known = _RULES_OF_VERSION_2
        else:
            known = ["feedback"]
        return [name for name in needed if name not in known]


class Start(Struct, tag="start"):
    """From the jammer: when the run begins."""

    epoch_ns: int
    """The jammer's monotonic clock at link time 0."""


class Lag(Struct):
    """The lag that a role has measured, in microseconds. Each is None while there is no sample."""

    p50: float | None = None
    p99: float | None = None
    max: float | None = None
    min: float | None = None


class Totals(Struct, tag="report"):
    """A role's running totals. The receiver's are the receipts."""

    final: bool = False
    lag: Lag = msgspec.field(default_factory=Lag)
    clock_uncertainty_us: float = 0.0
    resent: int = 0
    ignored: int = 0
    counts: dict[str, int] = {}
    notes: list[str] = []
    """Warnings about the policy."""
    returning: "Totals | None" = msgspec.field(default=None, name="return")
    """The lag, counts and notes of the role's end of the return link."""


class End(Struct, tag="end"):
    """From the jammer: the link time at which the run has ended."""

    time: int
    """In the ticks of the forward link."""


class Stop(Struct, tag="stop"):
    """From version 2: a role of a tunnel was told to terminate, and asks for an orderly end."""


Message = Terms | Ready | Start | Totals | End | Stop
_DECODER = msgspec.json.Decoder(Message)


def to_note(message: Message) -> Note:
    return Note(msgspec.json.encode(message))


def from_note(data: bytes) -> Message:
    """Raises `ValueError`."""
    try:
        message: Message = _DECODER.decode(data)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise ValueError(str(error)) from None
    return message
