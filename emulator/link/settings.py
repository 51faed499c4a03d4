"""The settings of a link, each declared once.

From a field and its `Declaration` follow the key in `[link]` and `[return]`, the flags of `tunnel`
and `exec`, the Python keywords, the scenario's format number and the row in the manual.
"""

import typing
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Struct

from emulator import limits
from emulator.link import units
from emulator.link.lengths import Lengths
from emulator.link.timebase import NEVER, Parsed, Period, Ratio, Time, Timebase, read_time


@dataclass(frozen=True)
class Declaration:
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
    heading: str = "Link"
    """Its group in `--help`."""


class QueueLimit(NamedTuple):
    packets: int | None = None
    bytes: int | None = None


def _rate(value: object, _: Timebase) -> Fraction:
    rate = units.bits_per_second(value)
    if not Fraction(1, 1000) <= rate <= limits.RATE_BITS_PER_SECOND:
        raise ValueError(f"{value!r} is outside the limits, 0.001bit/s to 10Tbit/s")
    return rate


def _feedback(value: object, timebase: Timebase) -> int:
    if value in ("immediate", "deferred"):
        return 0 if value == "immediate" else NEVER
    try:
        return read_time(value, timebase)
    except ValueError:
        raise ValueError(
            f'cannot read {value!r}; use "immediate", "deferred" or a delay such as "200us"'
        ) from None


def _queue_limit(value: object, _: Timebase) -> QueueLimit:
    number, unit = units.split(value, '100, for packets, or "64kB"')
    limit = units.whole_bytes(value) if unit else number
    if limit < 1 or limit != int(limit):
        raise ValueError(
            f'{value!r} is not a number of packets or bytes; write it like 100 or "64kB"'
        )
    return QueueLimit(bytes=int(limit)) if unit else QueueLimit(packets=int(limit))


class Rules(Struct, frozen=True, kw_only=True):
    """The settings that the sender is told, so none is about the future. Times are in ticks."""

    feedback: Annotated[
        int,
        Declaration(
            Annotated[int, Parsed(_feedback)],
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
            Annotated[QueueLimit, Parsed(_queue_limit)],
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
        ),
    ] = 0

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
            Annotated[Fraction, Parsed(_rate)],
            "RATE",
            "How fast the link carries bytes. A scenario must give it; with none it is `10Mbit/s`.",
        ),
    ]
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


def declarations(kind: type) -> dict[str, Declaration]:
    """The declarations of a class's fields, with its own before those that it inherits."""
    hints = typing.get_type_hints(kind, include_extras=True)
    return {name: hints[name].__metadata__[0] for name in (*kind.__annotations__, *hints)}


SETTINGS = declarations(LinkSettings)
