"""Resolves what a scenario leaves open or names: its defaults, its sources and its lengths."""

import secrets
from dataclasses import replace
from pathlib import Path
from typing import Literal

from emulator import limits
from emulator.errors import BadKeyError, InputError
from emulator.link.rules import Rules
from emulator.link.units import show_seconds
from emulator.scenario import plugins
from emulator.scenario.keys import bind
from emulator.scenario.scenario import Scenario, cut_short_at
from emulator.scenario.settings import Settings, within
from emulator.scenario.source import Source, SourceContext

_NOTHING = Source(tuple)


def with_defaults(scenario: Scenario, *, tunnel: bool) -> Scenario:
    """A copy with its seed and policy, and in a tunnel with no arrivals."""
    tables = scenario.tables
    policy = tables.get("policy", {})
    changes = {"policy": policy, "run.seed": tables.get("run", {}).get("seed")}
    if changes["run.seed"] is None:
        changes["run.seed"] = secrets.randbelow(10**9)
    if tunnel:
        policy.setdefault("flush_after", "20ms")  # real traffic must not be held back for ever
        changes["arrivals"] = None
    policy.setdefault("name", plugins.DEFAULT_POLICY)
    return scenario.replace(changes)


def with_arrivals(scenario: Scenario, settings: Settings) -> Scenario:
    """A copy in which something supplies arrivals. Against an adversary the link is saturated."""
    adversary = settings.adversary
    if "arrivals" in scenario.tables:
        return scenario
    if not (adversary and settings.link.lengths):
        needed = "link.lengths or " if adversary else ""
        raise InputError(
            f'{scenario.origin}: arrivals: missing; add {needed}[arrivals] with kind = "poisson", '
            '"csv", "capture" or another that `jamlink list` shows'
        )
    if adversary.kind.supplies_arrivals:
        return scenario
    return scenario.replace({"arrivals": {"kind": "saturated"}})


def source_of(
    scenario: Scenario,
    group: Literal["arrivals", "jams"],
    setting: SourceContext,
    *,
    bounded: bool = False,
) -> Source:
    """The source that a table names, with its file read. A `bounded` queue cannot pile up."""
    table = scenario.tables.get(group)
    if table is None:
        return _NOTHING
    with within(scenario, group):
        if not isinstance(table.get("kind"), str):
            raise BadKeyError("kind", f"missing; use one of: {', '.join(plugins.installed(group))}")
        try:
            make = plugins.load_source(group, table["kind"])
        except ValueError as error:
            raise BadKeyError("kind", str(error)) from None
        try:
            source: Source = make(setting, **bind(make, table, setting.timebase, also=("kind",)))
        except InputError as error:
            raise BadKeyError("path", str(error)) from None
    _check_size(source, setting, f"{scenario.origin}: {group}", bounded=bounded)
    return replace(source, notes=[*source.notes, *_note_on_record(table.get("path", ""))])


def _note_on_record(path: str) -> list[str]:
    reached = cut_short_at(Path(path).parent) if Path(path).name == "arrivals.csv" else None
    if reached is None:
        return []
    return [f"the recorded run was cut short, so its events end at {show_seconds(reached / 1e9)}"]


def _check_size(source: Source, setting: SourceContext, label: str, *, bounded: bool) -> None:
    count = source.per_tick * (setting.duration or setting.timebase.per_second)
    backlog = float(source.at_once)
    if source.sizes and setting.duration and not bounded:
        quickest = min(source.sizes) * setting.timebase.per_sent_byte
        backlog = max(backlog, count - setting.duration / quickest)
    if count > limits.EVENTS or backlog > limits.BACKLOG_PACKETS:
        raise InputError(
            f"{label}: about {max(count, source.at_once):,.0f} of them, over "
            f"the limit of {limits.EVENTS:,} in a run or {limits.BACKLOG_PACKETS:,} queued; "
            "shorten run.duration or make them rarer"
        )


def lengths_of(given: tuple[int, ...], arrivals: Source) -> tuple[int, ...]:
    """The link's lengths: those given, in order, or else those that the arrivals have."""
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


def check_room(rules: Rules, lengths: tuple[int, ...]) -> None:
    if rules.queue_bytes is not None and lengths and lengths[-1] > rules.queue_bytes:
        raise BadKeyError("queue_limit", f"no packet of {lengths[-1]} bytes would fit; raise it")
