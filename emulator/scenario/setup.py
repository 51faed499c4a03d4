"""Checks a scenario, reads its files, and makes links from it."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

import msgspec

from emulator import limits
from emulator.errors import InputError, blame
from emulator.model import units
from emulator.model.adversary import Adversary, Controls, watch
from emulator.model.lengths import Lengths
from emulator.model.link import Link
from emulator.model.scheduler import ChosenPolicy
from emulator.model.timebase import NEVER, Parsed, Period, Time, Timebase
from emulator.scenario import plugins
from emulator.scenario.expect import read_expectations
from emulator.scenario.keys import BadKeyError, bind, convert
from emulator.scenario.scenario import Scenario
from emulator.scenario.source import Setting, Source, stream

_NOTHING = Source(tuple)


def _feedback(value: object, timebase: Timebase) -> int:
    if value in ("immediate", "deferred"):
        return 0 if value == "immediate" else NEVER
    try:
        return int(convert(value, Time, timebase))
    except ValueError:
        raise ValueError(
            f'cannot read {value!r}; use "immediate", "deferred" or a delay such as "200us"'
        ) from None


@dataclass(frozen=True, kw_only=True)
class _LinkKeys:
    lengths: Lengths | None = None
    feedback: Annotated[int, Parsed(_feedback)] = 0


@dataclass(frozen=True, kw_only=True)
class _RunKeys:
    duration: Period | None = None
    seed: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
    max_lag: Period | None = None


@dataclass(frozen=True)
class Setup:
    """A scenario that is known to be sound, with its input files read."""

    scenario: Scenario
    """Complete: with its seed, lengths and policy."""
    timebase: Timebase
    lengths: tuple[int, ...]
    feedback: int
    duration: int | None
    seed: int
    max_lag: int | None
    arrivals: Source
    jams: Source
    adversary: tuple[str, type[Adversary], Mapping[str, Any]] | None
    tunnel: bool

    @property
    def notes(self) -> list[str]:
        return [*self.arrivals.notes, *self.jams.notes]

    def choose_policy(self, code: object = None) -> ChosenPolicy:
        """Load and check the scenario's policy, or check `code` in its place."""
        with _within(self.scenario, "policy"):
            table = self.scenario.tables["policy"]
            return plugins.choose_policy(table, self.lengths, self.timebase, code)

    def with_policy(self, name: str) -> Self:
        return replace(self, scenario=self.scenario.replace({"policy.name": name}))

    def new_link(self) -> Link:
        """A link before time 0."""
        longest_run = self.timebase.ticks(Fraction(limits.DURATION_SECONDS))
        link = Link(
            self.timebase,
            self.lengths,
            duration=self.duration or longest_run,
            feedback=self.feedback,
            arrivals=self.arrivals.events(),
            jams=self.jams.events(),
        )
        if self.adversary is not None:
            name, kind, parameters = self.adversary
            with _within(self.scenario, "adversary"):
                try:
                    adversary = kind(
                        Controls(link, stream(self.seed, "adversary"), tunnel=self.tunnel),
                        **parameters,
                    )
                except BadKeyError:
                    raise
                except Exception as error:
                    raise BadKeyError("name", f"{name} raised {blame(error)}") from error
            link.watcher = watch(link, name, adversary)
        return link


@contextmanager
def _within(scenario: Scenario, table: str) -> Iterator[None]:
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


def prepare(scenario: Scenario, *, tunnel: bool = False) -> Setup:
    """Check everything but the policy, whose code only the sender needs.

    In a tunnel the arrivals come from outside, and the duration is optional.
    """
    if "seed" not in scenario.tables.get("run", {}):
        scenario = scenario.replace({"run.seed": secrets.randbelow(10**9)})
    if tunnel:
        # Real traffic cannot bear a backlog that is held back for ever.
        flush_after = scenario.tables.get("policy", {}).get("flush_after", "20ms")
        scenario = scenario.replace({"arrivals": None, "policy.flush_after": flush_after})
    tables = scenario.tables
    with _within(scenario, "link"):
        table = tables.get("link", {})
        if "rate" not in table:
            bind(_LinkKeys, table, Timebase(Fraction(8)), also=("rate", "speedup"))
            raise BadKeyError("rate", 'missing; give a rate such as "8Mbit/s"')
        timebase = timebase_of(table)
        link = _LinkKeys(**bind(_LinkKeys, table, timebase, also=("rate", "speedup")))
    with _within(scenario, "run"):
        run = _RunKeys(**bind(_RunKeys, tables["run"], timebase))
        if run.duration is None and not tunnel:
            raise BadKeyError("duration", 'missing; give a time such as "2s"')
    with _within(scenario, "expect"):
        read_expectations(tables.get("expect", {}))
    with _within(scenario, "adversary"):
        adversary = _adversary(tables, timebase, tunnel=tunnel)

    setting = Setting(timebase, tuple(link.lengths or ()), run.duration, run.seed)
    if not tunnel and "arrivals" not in tables and not (adversary and setting.lengths):
        needed = "link.lengths or " if adversary else ""
        raise InputError(
            f'{scenario.origin}: arrivals: missing; add {needed}[arrivals] with kind = "poisson", '
            '"csv", "capture" or another that `jamlink list` shows'
        )
    if not tunnel and adversary and not adversary[1].supplies_arrivals:
        tables.setdefault("arrivals", {"kind": "saturated"})
    arrivals = _source(scenario, "arrivals", tables.get("arrivals"), setting)
    with _within(scenario, "link"):
        lengths = _lengths(tuple(sorted(set(setting.lengths))), arrivals)
    completion = {
        "link.lengths": setting.lengths or lengths or None,
        "policy.name": tables.get("policy", {}).get("name", plugins.DEFAULT_POLICY),
        "arrivals": tables.get("arrivals"),
    }
    setup = Setup(
        scenario=scenario.replace(completion),
        timebase=timebase,
        lengths=lengths,
        feedback=link.feedback,
        duration=run.duration,
        seed=run.seed,
        max_lag=run.max_lag,
        arrivals=arrivals,
        jams=_source(scenario, "jams", tables.get("jams"), setting),
        adversary=adversary,
        tunnel=tunnel,
    )
    if adversary is not None:
        setup.new_link()  # an adversary checks its parameters as it starts
    return setup


def _adversary(
    tables: Mapping[str, Any], timebase: Timebase, *, tunnel: bool
) -> tuple[str, type[Adversary], dict[str, Any]] | None:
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
    return name, kind, bind(kind, table, timebase, also=("name",))


def _source(
    scenario: Scenario,
    group: Literal["arrivals", "jams"],
    table: Mapping[str, Any] | None,
    setting: Setting,
) -> Source:
    if table is None:
        return _NOTHING
    with _within(scenario, group):
        kinds = plugins.installed(group)
        if not isinstance(table.get("kind"), str) or table["kind"].endswith(".py"):
            raise BadKeyError("kind", f"missing; use one of: {', '.join(kinds)}")
        try:
            make = plugins.load(group, table["kind"])
        except ValueError as error:
            raise BadKeyError("kind", str(error)) from None
        try:
            source: Source = make(setting, **bind(make, table, setting.timebase, also=("kind",)))
        except InputError as error:
            raise BadKeyError("path", str(error)) from None
    count = source.per_tick * (setting.duration or setting.timebase.per_second)
    backlog = float(source.at_once)
    if source.sizes and setting.duration:
        quickest = min(source.sizes) * setting.timebase.per_sent_byte
        backlog = max(backlog, count - setting.duration / quickest)
    if count > limits.EVENTS or backlog > limits.BACKLOG_PACKETS:
        raise InputError(
            f"{scenario.origin}: {group}: about {max(count, source.at_once):,.0f} of them, over "
            f"the limit of {limits.EVENTS:,} in a run or {limits.BACKLOG_PACKETS:,} queued; "
            "shorten run.duration or make them rarer"
        )
    return source


def _lengths(given: tuple[int, ...], arrivals: Source) -> tuple[int, ...]:
    sizes = sorted(set(arrivals.sizes))
    if given and sizes and sizes[-1] > given[-1]:
        raise BadKeyError(
            "lengths",
            f"a packet of {sizes[-1]} bytes arrives, but the longest length is {given[-1]}; "
            f"add a length of {sizes[-1]} or more, or leave lengths out",
        )
    if not given and len(sizes) > limits.DISTINCT_LENGTHS:
        raise BadKeyError(
            "lengths",
            f"the arrivals have {len(sizes):,} lengths, over the limit of "
            f"{limits.DISTINCT_LENGTHS:,}; list a few here to pad them to",
        )
    return given or tuple(sizes)
