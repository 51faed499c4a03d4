"""Parses a scenario's tables into typed records. No input file is read, and nothing is built."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, NamedTuple

import msgspec

from emulator import limits
from emulator.errors import BadKeyError, InputError
from emulator.link import units
from emulator.link.adversary import Adversary
from emulator.link.lengths import Lengths
from emulator.link.rules import Rules
from emulator.link.timebase import NEVER, Parsed, Period, Time, Timebase
from emulator.scenario import plugins
from emulator.scenario.expect import read_expectations
from emulator.scenario.keys import bind, convert, or_false
from emulator.scenario.scenario import Scenario


def _feedback(value: object, timebase: Timebase) -> int:
    if value in ("immediate", "deferred"):
        return 0 if value == "immediate" else NEVER
    try:
        return int(convert(value, Time, timebase))
    except ValueError:
        raise ValueError(
            f'cannot read {value!r}; use "immediate", "deferred" or a delay such as "200us"'
        ) from None


class QueueLimit(NamedTuple):
    packets: int | None = None
    bytes: int | None = None


def _queue_limit(value: object, _: Timebase) -> QueueLimit:
    if value is False:
        return QueueLimit()
    number, unit = units.split(value, '100, for packets, or "64kB"')
    limit = units.whole_bytes(value) if unit else number
    if limit < 1 or limit != int(limit):
        raise ValueError(
            f'{value!r} is not a number of packets or bytes; write it like 100 or "64kB"'
        )
    return QueueLimit(bytes=int(limit)) if unit else QueueLimit(packets=int(limit))


@dataclass(frozen=True, kw_only=True)
class LinkKeys:
    lengths: Lengths | None = None
    feedback: Annotated[int, Parsed(_feedback)] = 0
    retries: Annotated[int | None, or_false(Annotated[int, msgspec.Meta(ge=0)])] = None
    deadline: Annotated[int | None, or_false(Period)] = None
    queue_limit: Annotated[QueueLimit, Parsed(_queue_limit)] = QueueLimit()  # noqa: RUF009
    delay: Time = 0
    carrier_sense: bool = True

    @property
    def rules(self) -> Rules:
        return Rules(
            feedback=self.feedback,
            retries=self.retries,
            deadline=self.deadline,
            queue_packets=self.queue_limit.packets,
            queue_bytes=self.queue_limit.bytes,
            delay=self.delay,
            carrier_sense=self.carrier_sense,
        )


@dataclass(frozen=True, kw_only=True)
class RunKeys:
    duration: Period | None = None
    seed: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
    max_lag: Period | None = None
    max_decision: Period | None = None


@dataclass(frozen=True)
class ChosenAdversary:
    name: str
    kind: type[Adversary]
    parameters: Mapping[str, Any]


@dataclass(frozen=True)
class Settings:
    timebase: Timebase
    link: LinkKeys
    run: RunKeys
    adversary: ChosenAdversary | None


def parse(scenario: Scenario, *, tunnel: bool) -> Settings:
    """Check the tables that name no input file. The scenario must have its seed."""
    tables = scenario.tables
    with within(scenario, "link"):
        timebase, link = _link(tables.get("link", {}))
    with within(scenario, "run"):
        run = RunKeys(**bind(RunKeys, tables["run"], timebase))
        if run.duration is None and not tunnel:
            raise BadKeyError("duration", 'missing; give a time such as "2s"')
    with within(scenario, "expect"):
        read_expectations(tables.get("expect", {}))
    with within(scenario, "adversary"):
        return Settings(timebase, link, run, _adversary(tables, timebase, tunnel=tunnel))


@contextmanager
def within(scenario: Scenario, table: str) -> Iterator[None]:
    """Put the file and the table in front of a complaint about a key."""
    try:
        yield
    except BadKeyError as error:
        raise InputError(f"{scenario.origin}: {table}.{error}") from None


def timebase_of(link: Mapping[str, Any]) -> Timebase:
    """The timebase of a `[link]` table. Raises `BadKeyError`."""
    key = "rate"
    try:
        rate = units.bits_per_second(link["rate"])
        if not Fraction(1, 1000) <= rate <= limits.RATE_BITS_PER_SECOND:
            raise ValueError(f"{link['rate']!r} is outside the limits, 0.001bit/s to 10Tbit/s")
        key = "speedup"
        timebase = Timebase(rate, units.positive_ratio(link.get(key, 1)))
        if not Fraction(1, 10**6) <= timebase.speedup <= 10**6:
            raise ValueError(f"{link[key]!r} is outside the limits, a millionth to a million")
        if timebase.per_ns > limits.TICKS_PER_NANOSECOND:
            key = "speedup" if timebase.speedup.numerator > rate.numerator else "rate"
            raise ValueError('too many digits for exact time; round it, or write it like "7/3"')
    except ValueError as error:
        raise BadKeyError(key, str(error)) from None
    return timebase


def _link(table: Mapping[str, Any]) -> tuple[Timebase, LinkKeys]:
    also = ("rate", "speedup")
    if "rate" not in table:
        bind(LinkKeys, table, Timebase(Fraction(8)), also)  # a misspelt key is the better message
        raise BadKeyError("rate", 'missing; give a rate such as "8Mbit/s"')
    timebase = timebase_of(table)
    return timebase, LinkKeys(**bind(LinkKeys, table, timebase, also))


def _adversary(
    tables: Mapping[str, Any], timebase: Timebase, *, tunnel: bool
) -> ChosenAdversary | None:
    if "adversary" not in tables:
        return None
    table = tables["adversary"]
    if "name" not in table:
        names = ", ".join(plugins.installed("adversaries"))
        raise BadKeyError("name", f'missing; use one of {names}, or "mine.py:Name"')
    name = plugins.short_name(table["name"])
    try:
        kind = plugins.load_adversary(table["name"])
    except ValueError as error:
        raise BadKeyError("name", str(error)) from None
    if kind.supplies_arrivals and tunnel:
        raise BadKeyError("name", f"{name} makes its own arrivals, so a tunnel cannot use it")
    if kind.supplies_arrivals and {"arrivals", "jams"} & tables.keys():
        raise BadKeyError("name", f"{name} takes the place of [arrivals] and [jams]; remove them")
    return ChosenAdversary(name, kind, bind(kind, table, timebase, also=("name",)))
