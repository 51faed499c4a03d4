"""Resolves a scenario in one pass: checks its tables, fills in defaults and reads its files.

The return link gets a scenario of its own, so whatever takes a scenario works on it unchanged.
"""

import difflib
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from emulator import limits
from emulator.errors import BadKeyError, InputError
from emulator.link.agenda import Event, Upcoming
from emulator.link.settings import SELECTIONS, LinkSettings
from emulator.link.timebase import Period, Timebase
from emulator.link.units import show_seconds
from emulator.scenario import plugins
from emulator.scenario.change_tables import as_forward
from emulator.scenario.conditions import Conditions, read_conditions
from emulator.scenario.expect import read_expectations
from emulator.scenario.keys import bind
from emulator.scenario.link_table import timebase_of
from emulator.scenario.replay import cut_short_at
from emulator.scenario.scenario import (
    RETURN,
    RETURN_TABLES,
    SCRIPT_KEYS,
    Scenario,
    Tables,
    kind_of,
    scenario_from,
)
from emulator.scenario.setup import ChosenAdversary, Naming, Setup
from emulator.scenario.source import Source, SourceContext
from emulator.scenario.trace_table import OTHER_PART, TraceFiles, without

ONLY_IN_EXEC = "it picks IP packets, so it works in `exec` and `network` alone"
_NOTHING = Source(tuple)
_SEEDS = 2**63
"""Every seed is below this, so that it is an integer of TOML."""
_CHOSEN_SEEDS = 10**9
"""A seed that the scenario leaves out is drawn from below this."""
_RETURN_SEED_OFFSET = 10**9
"""The return link's seed differs, or generated arrivals would be the same in both directions."""


@dataclass(frozen=True, kw_only=True)
class _RunKeys:
    """The keys of `[run]`."""

    duration: Period | None = None
    seed: Annotated[int, msgspec.Meta(ge=0, le=_SEEDS - 1)]
    max_lag: Period | None = None
    max_decision: Period | None = None


def prepare(scenario: Scenario, *, tunnel: bool = False, traces: TraceFiles | None = None) -> Setup:
    """Check everything but the policy, whose code only the sender needs.

    In a tunnel the arrivals come from outside, and the duration is optional. Scenarios that are
    given the same `traces` read each trace once between them.
    """
    return resolve(scenario.tables, scenario.origin, traces or TraceFiles(), tunnel=tunnel)


def resolve(tables: Tables, origin: str, traces: TraceFiles, *, tunnel: bool) -> Setup:
    """As `prepare`, for a copy of a scenario's tables, which it completes in place."""
    tables.setdefault("run", {}).setdefault("seed", secrets.randbelow(_CHOSEN_SEEDS))
    link_as_written = dict(tables.setdefault("link", {}))
    setup = _resolve_direction(tables, Naming(origin), traces, tunnel)
    if RETURN in tables:
        back = _resolve_return(tables, link_as_written, setup, traces)
        setup = replace(setup, scenario=scenario_from(tables, origin), returning=back)
    if not setup.rules.jammed:
        setup = replace(setup, jams=replace(setup.jams, events=tuple), jammed=False)
    setup.new_watcher(Upcoming())  # an adversary checks its parameters as it starts
    return setup


def _resolve_direction(tables: Tables, naming: Naming, traces: TraceFiles, tunnel: bool) -> Setup:
    """Complete the tables of one link, in place, and read them."""
    policy = tables.setdefault("policy", {})
    if tunnel:
        policy.setdefault("flush_after", "20ms")  # real traffic must not be held back for ever
        tables.pop("arrivals", None)
    policy.setdefault("name", plugins.DEFAULT_POLICY)
    conditions = _conditions(tables, naming, traces)
    timebase = conditions.timebase
    link = conditions.rules
    timeline = conditions.timeline
    if conditions.trace is not None and not conditions.trace.needs_format_4:
        # Every format reads this trace alike, and the key would make the saved run format 4.
        tables["link"]["trace"].pop("legacy", None)
    if link.only and not tunnel:
        advice = "to replay a run, name its directory"
        raise InputError(f"{naming.of('link')}.only: {ONLY_IN_EXEC}; {advice}")
    with naming.within("run"):
        run = _RunKeys(**bind(_RunKeys, tables["run"], timebase))
        if run.duration is None and not tunnel:
            raise BadKeyError("duration", 'missing; give a time such as "2s"')
    with naming.within("expect"):
        expectations = read_expectations(tables.get("expect", {}))
    with naming.within("adversary"):
        adversary = _adversary(tables, timebase, tunnel)
    if not (tunnel or naming.returning or "arrivals" in tables):
        _supply_arrivals(tables, naming, adversary)
    context = SourceContext(timebase, tuple(link.lengths or ()), run.duration, run.seed, timeline)
    may_keep_up = link.bounds_backlog or "rate" in timeline.settings
    arrivals = _source(tables, "arrivals", context, naming, bounded=may_keep_up)
    with naming.within("link"):
        lengths = _lengths(link, arrivals)
    if lengths:
        tables["link"].setdefault("lengths", list(lengths))
    max_decision = run.max_decision or limits.DECISION_SECONDS * timebase.per_second
    return Setup(
        scenario=scenario_from(tables, naming.origin),
        naming=naming,
        timebase=timebase,
        rules=link,
        timeline=timeline,
        change_labels=conditions.change_labels,
        trace=conditions.trace,
        lengths=lengths,
        duration=run.duration,
        seed=run.seed,
        max_lag=run.max_lag,
        max_decision_s=max_decision / timebase.per_second,
        expectations=expectations,
        policy_table=policy,
        arrivals=arrivals,
        jams=_source(tables, "jams", context, naming),
        has_jams_table="jams" in tables,
        adversary=adversary,
        tunnel=tunnel,
    )


def _conditions(tables: Tables, naming: Naming, traces: TraceFiles) -> Conditions:
    try:
        return read_conditions(tables, traces)
    except BadKeyError as error:
        # The user wrote the return link's settings in `[return]`, but its changes at the top.
        table, _, key = error.key.partition(".")
        where = f"{naming.of(table)}.{key}" if table == "link" else f"{naming.origin}: {error.key}"
        raise InputError(f"{where}: {error.problem}") from None


def _resolve_return(
    tables: Tables, link_as_written: Tables, forward: Setup, traces: TraceFiles
) -> Setup:
    """Complete `[return]`, in place, and read it. It inherits what it leaves out."""
    table = tables[RETURN]
    naming = replace(forward.naming, returning=True)
    if forward.tunnel:
        table.pop("arrivals", None)
    own = {name: table[name] for name in RETURN_TABLES if name in table}
    # Lengths that were worked out from the forward arrivals need not suit those of the way back.
    link = _inherited(link_as_written if "arrivals" in own else tables["link"], table, forward)
    link |= {key: value for key, value in table.items() if key not in own}
    with naming.within("link"):
        trace = traces.named_by(link)
    if forward.trace is not None and forward.trace.shares_loss_with(trace):
        link["trace"] = link["trace"] | _rest_of_loss(forward) | table.get("trace", {})
    jammed = link.pop("jammed", True)
    with naming.within("link"):
        if not isinstance(jammed, bool):
            raise BadKeyError("jammed", f"expected true or false, but got {jammed!r}")
        timebase = timebase_of(link, traces)
    run = tables["run"] | {"seed": (forward.seed + _RETURN_SEED_OFFSET) % _SEEDS}
    if forward.duration is not None:
        run["duration"] = timebase.exact(timebase.floor(forward.duration, forward.timebase))
    inherited = {"link": link, "run": run, "policy": tables["policy"]}
    if changes := as_forward(tables.get("change", ()), forward.timebase):
        inherited["change"] = changes
    back = _resolve_direction(inherited | own, naming, traces, forward.tunnel)
    if "arrivals" in own and back.lengths:
        table["lengths"] = link["lengths"]

    def same_jams() -> Iterator[Event]:
        for start, end in forward.jams.events():
            yield timebase.ceil(start, forward.timebase), timebase.ceil(end, forward.timebase)

    if "jams" not in own and jammed:
        back = replace(back, jams=Source(same_jams))
    return replace(back, jammed=jammed, inherits_policy="policy" not in own)


def _rest_of_loss(forward: Setup) -> Tables:
    """The keys of a trace that play the part of its loss that the forward link leaves."""
    assert forward.trace is not None
    keys: Tables = {"loses": OTHER_PART[forward.trace.loses or "both"]}
    if "delay" not in forward.trace.sets:
        keys["request_delay"] = f"{forward.rules.delay // forward.timebase.per_ns}ns"
    return keys


def _inherited(link: Tables, own: Tables, forward: Setup) -> Tables:
    """The keys of `[link]` that the return link inherits. `own` is its table.

    It inherits the shares of packets, but not the lists, which number the forward link's packets.
    """
    link = {key: value for key, value in link.items() if key != "jammed"}
    for name in link.keys() & SELECTIONS:
        link[name] = getattr(forward.rules, name).share
    for name in own.keys() & forward.timeline.traced:  # the trace must not overrule its own value
        link["trace"] = without(link["trace"], name)
    return link


def _adversary(tables: Tables, timebase: Timebase, tunnel: bool) -> ChosenAdversary | None:
    if (table := tables.get("adversary")) is None:
        return None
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


def _supply_arrivals(tables: Tables, naming: Naming, adversary: ChosenAdversary | None) -> None:
    """With no `[arrivals]`, an adversary makes them, or else plays against a saturated link."""
    if adversary is None or "lengths" not in tables["link"]:
        needed = "link.lengths or " if adversary else ""
        raise InputError(
            f"{naming.of('arrivals')}: missing; add {needed}[arrivals] with a list of `packets`, "
            'or with kind = "poisson", "csv", "capture" or another that `jamlink list` shows'
        )
    if not adversary.kind.supplies_arrivals:
        tables["arrivals"] = {"kind": "saturated"}


def _source(
    tables: Tables,
    group: Literal["arrivals", "jams"],
    context: SourceContext,
    naming: Naming,
    *,
    bounded: bool = False,
) -> Source:
    """The source that a table names, with its file read. Unless `bounded`, check the backlog."""
    table = tables.get(group)
    if table is None:
        return _NOTHING
    with naming.within(group):
        if not isinstance(kind := kind_of(table, group), str):
            raise _without_kind(table, group)
        try:
            make = plugins.load_source(group, kind)
        except ValueError as error:
            raise BadKeyError("kind", str(error)) from None
        try:
            source: Source = make(context, **bind(make, table, context.timebase, also=("kind",)))
        except InputError as error:
            raise BadKeyError("path", str(error)) from None
    _check_size(source, context, naming.of(group), bounded=bounded)
    return replace(source, notes=[*source.notes, *_note_on_record(table.get("path", ""))])


def _without_kind(table: Tables, group: Literal["arrivals", "jams"]) -> BadKeyError:
    listing = SCRIPT_KEYS[group]
    if near := difflib.get_close_matches(listing, table, n=1, cutoff=0.8):
        return BadKeyError(near[0], f"unknown key; did you mean {listing!r}?")
    kinds = ", ".join(plugins.installed(group))
    return BadKeyError("kind", f"missing; use one of: {kinds}; or list the {group} in `{listing}`")


def _note_on_record(path: str) -> list[str]:
    """A note if `path` holds the arrivals of a run that did not reach its end."""
    if Path(path).name != "arrivals.csv":
        return []
    reached = cut_short_at(Path(path).parent)
    if reached is None:
        return []
    return [f"the recorded run was cut short, so its events end at {show_seconds(reached / 1e9)}"]


def _check_size(source: Source, context: SourceContext, label: str, *, bounded: bool) -> None:
    """Refuse a source that has too many events, or whose packets would pile up in the queue."""
    count = source.per_tick * (context.duration or context.timebase.per_second)
    backlog = float(source.at_once)
    if source.sizes and context.duration and not bounded:
        quickest = min(source.sizes) * context.timebase.per_sent_byte
        backlog = max(backlog, count - context.duration / quickest)
    if count > limits.EVENTS or backlog > limits.BACKLOG_PACKETS:
        raise InputError(
            f"{label}: about {max(count, source.at_once):,.0f} of them, over "
            f"the limit of {limits.EVENTS:,} in a run or {limits.BACKLOG_PACKETS:,} queued; "
            "shorten run.duration or make them rarer"
        )


def _lengths(link: LinkSettings, arrivals: Source) -> tuple[int, ...]:
    """The link's lengths: those given, in order, or else those that the arrivals have."""
    given = sorted(set(link.lengths or ()))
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
    longest = max(given or sizes, default=0)
    limit_bytes = None if link.queue_limit is None else link.queue_limit.bytes
    if limit_bytes is not None and longest > limit_bytes:
        raise BadKeyError("queue_limit", f"no packet of {longest} bytes would fit; raise it")
    return tuple(given or sizes)
