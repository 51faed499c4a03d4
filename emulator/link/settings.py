"""The settings of a link, each declared once.

From a field and its `Declaration` follow the key in `[link]` and `[return]`, the flags of `tunnel`
and `exec`, the Python keywords, the scenario's format number and the row in the manual.
"""

import typing
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
from msgspec import Struct

from emulator.link import readers
from emulator.link.lengths import Lengths
from emulator.link.timebase import Parsed, Period, Ratio, Time


@dataclass(frozen=True)
class Declaration:
    """How one setting is written, read and described."""

    written_as: Any
    """The annotation by which `scenario.keys.convert` reads a value."""
    metavar: str
    """Stands for the value in `--help`. It is empty for a switch, which takes none."""
    help: str
    _: KW_ONLY
    format: int = 1
    """The first format of scenarios that has the key."""
    can_be_off: bool = False
    """`false` restores the default, as a return link needs in order not to inherit a value."""
    voids_guarantee: bool = False
    """A policy's worst-case bound is not proved for links that set it."""
    changed_as: Any = None
    """If it may change during a run, the annotation by which a change's value is read."""
    heading: str = "Link"
    """Its group in `--help`."""


class QueueLimit(NamedTuple):
    """The most that the queue may hold, either in packets or in bytes."""

    packets: int | None = None
    bytes: int | None = None


class PacketChoice(NamedTuple):
    """The packets that an effect of the path hits: a share at random, and those listed."""

    share: float = 0.0
    packets: frozenset[int] = frozenset()


class PacketFilter(Struct, frozen=True, omit_defaults=True):
    """The packets that the setting `only` matches. A field that is None matches any."""

    protocol: int | None = None
    """IP's number for it. ICMP stands for ICMPv6 too."""
    port: int | None = None
    """At either end."""


def _selection(help: str) -> Declaration:
    return Declaration(
        Annotated[PacketChoice, Parsed(lambda value, _: PacketChoice(*readers.selection(value)))],
        "PACKETS",
        help,
        format=3,
        changed_as=Annotated[float, Parsed(readers.changed_share)],
        heading="Path",
    )


class Rules(Struct, frozen=True, kw_only=True):
    """The settings that the sender is told, so none is about the future. Times are in ticks."""

    feedback: Annotated[
        int,
        Declaration(
            Annotated[int, Parsed(readers.feedback)],
            "WHEN",
            "When the sender learns that a jam broke its attempt: `immediate` (the default), "
            "`deferred` until the attempt would have ended, or after a time.",
            voids_guarantee=True,
            heading="Jams",
        ),
    ] = 0
    retries: Annotated[
        int | None,
        Declaration(
            Annotated[int, msgspec.Meta(ge=0)],
            "N",
            "A packet is lost after N + 1 jammed attempts. Default: no limit.",
            format=2,
            can_be_off=True,
            voids_guarantee=True,
            heading="Jams",
        ),
    ] = None
    carrier_sense: Annotated[
        bool,
        Declaration(
            bool,
            "",
            "Whether the sender waits for a lasting jam to end, as it does by default.",
            format=2,
            voids_guarantee=True,
            heading="Jams",
        ),
    ] = True
    deadline: Annotated[
        int | None,
        Declaration(
            Period,
            "TIME",
            "A packet with no deadline of its own expires if it cannot cross within this time.",
            format=2,
            can_be_off=True,
            voids_guarantee=True,
        ),
    ] = None
    queue_limit: Annotated[
        QueueLimit | None,
        Declaration(
            Annotated[QueueLimit, Parsed(lambda value, _: QueueLimit(*readers.queue_limit(value)))],
            "N",
            "Packets are dropped while this many wait, counting the one in flight. It can also be "
            "a size, such as `64kB`.",
            format=2,
            can_be_off=True,
            voids_guarantee=True,
        ),
    ] = None
    delay: Annotated[
        int,
        Declaration(
            Time,
            "TIME",
            "From a packet's completion until it is handed over. It is added to each way, so "
            "`20ms` gives a round trip of 40 ms.",
            format=2,
            changed_as=Time,
            heading="Path",
        ),
    ] = 0
    aqm: Annotated[
        str | None,
        Declaration(
            Literal["codel"],
            "NAME",
            "`codel` drops packets so that waits stay near 5 ms, as RFC 8289 has it.",
            format=3,
            can_be_off=True,
            voids_guarantee=True,
        ),
    ] = None

    @property
    def bounds_backlog(self) -> bool:
        """Whether the queue stays short however many packets are offered."""
        return self.queue_limit is not None or self.deadline is not None

    def in_force(self) -> dict[str, Declaration]:
        """The settings that differ from their defaults."""
        fields = msgspec.structs.fields(self)
        return {f.name: SETTINGS[f.name] for f in fields if getattr(self, f.name) != f.default}


class LinkSettings(Rules, frozen=True, kw_only=True):
    """All the keys of `[link]`."""

    rate: Annotated[
        Fraction,
        Declaration(
            Annotated[Fraction, Parsed(readers.rate)],
            "RATE",
            "How fast the link carries bytes. A scenario must give it, or a trace that has rates; "
            "with no scenario it is `10Mbit/s`.",
            changed_as=Annotated[int, Parsed(readers.changed_rate)],
        ),
    ]
    trace: Annotated[
        dict[str, Any] | None,
        Declaration(
            Any,  # `scenario.trace_table` reads it
            "FILE",
            "Takes any of rate, delay and loss from a recording, which repeats: Mahimahi's, a "
            "table, or the output of iperf or ping.",
            format=3,
            can_be_off=True,
        ),
    ] = None
    lengths: Annotated[
        list[int] | None,
        Declaration(
            Lengths,
            "BYTES,...",
            "Other sizes are padded up to the next of these, and a size over the longest is "
            "refused. Default: the lengths that the arrivals have.",
        ),
    ] = None
    speedup: Annotated[
        Fraction,
        Declaration(Ratio, "RATIO", "How much faster the sender is than the optimum. Default 1."),
    ] = Fraction(1)
    jammed: Annotated[
        bool,
        Declaration(
            bool,
            "",
            "Whether the jams hit this direction, as they do by default.",
            format=3,
            heading="Jams",
        ),
    ] = True
    jitter: Annotated[
        int,
        Declaration(
            Time,
            "TIME",
            "Varies the delay by up to this much either way. Packets stay in order.",
            format=3,
            changed_as=Time,
            heading="Path",
        ),
    ] = 0
    loss: Annotated[
        PacketChoice,
        _selection("Loses a share of the packets, such as `1%`, or some by number: `nth:3,7`."),
    ] = PacketChoice()
    loss_burst: Annotated[
        float | None,
        Declaration(
            Annotated[float, msgspec.Meta(ge=1)],
            "N",
            "Losses come in runs of this mean length, at the same overall share.",
            format=3,
            can_be_off=True,
            heading="Path",
        ),
    ] = None
    duplicate: Annotated[PacketChoice, _selection("Hands these packets over twice.")] = (
        PacketChoice()
    )
    corrupt: Annotated[PacketChoice, _selection("Flips one bit of each of these.")] = PacketChoice()
    reorder: Annotated[PacketChoice, _selection("Holds these back, so others pass.")] = (
        PacketChoice()
    )
    reorder_by: Annotated[
        int | None,
        Declaration(
            Period,
            "TIME",
            "How much longer a reordered packet takes. Default `10ms`.",
            format=3,
            heading="Path",
        ),
    ] = None
    only: Annotated[
        PacketFilter | None,
        Declaration(
            Annotated[PacketFilter, Parsed(lambda value, _: PacketFilter(*readers.only(value)))],
            "KEY=VALUE",
            "In `exec`, only such packets are lost, duplicated, corrupted, reordered and "
            "numbered, as in `protocol=udp,port=53`.",
            format=3,
            can_be_off=True,
            heading="Path",
        ),
    ] = None

    def initial(self, name: str) -> Any:
        """The value at time 0 of a setting that may change. A change alters a share, not a list."""
        value = getattr(self, name)
        return value.share if isinstance(value, PacketChoice) else value


def declarations(kind: type) -> dict[str, Declaration]:
    """The declarations of a class's fields, with its own before those that it inherits."""
    hints = typing.get_type_hints(kind, include_extras=True)
    return {name: hints[name].__metadata__[0] for name in (*kind.__annotations__, *hints)}


SETTINGS = declarations(LinkSettings)
CHANGEABLE = {name: one.changed_as for name, one in SETTINGS.items() if one.changed_as}
SELECTIONS = [name for name, one in SETTINGS.items() if one.metavar == "PACKETS"]
