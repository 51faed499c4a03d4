"""Reads the parts of a scenario that need neither its sources nor any plug-in's code.

`resolve` builds on them before a run. A result that is loaded from its directory reads only these.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from emulator.link.settings import CHANGEABLE, LinkSettings
from emulator.link.timebase import Timebase
from emulator.link.timeline import Change, Timeline
from emulator.scenario.change_tables import read_changes
from emulator.scenario.keys import under_key
from emulator.scenario.link_table import read_link
from emulator.scenario.scenario import RETURN, Scenario, table_of
from emulator.scenario.trace_table import (
    OTHER_PART,
    LinkTrace,
    Loses,
    TraceFiles,
    overruled_change,
    overruled_value,
)


@dataclass(frozen=True)
class Conditions:
    """The settings of one direction of a link, and how they change. Times are in ticks."""

    timebase: Timebase
    rules: LinkSettings
    timeline: Timeline
    change_labels: Sequence[tuple[int, str]]
    """The time of each change that the scenario lists, for either direction, and its text."""
    trace: LinkTrace | None


def read_conditions(tables: Mapping[str, Any], traces: TraceFiles) -> Conditions:
    """Read `[link]`, its trace and the changes. Raises `BadKeyError`, whose key names its table."""
    with under_key("link"):
        timebase, rules = read_link(tables["link"], traces)
    changes = read_changes(tables, timebase)
    with under_key("link"):
        trace = traces.named_by(tables["link"])
    if trace is not None and trace.loses is None:
        trace = replace(trace, loses=_part_of_loss(tables, trace, traces))
    timeline = _timeline(changes, trace, timebase)
    timeline = replace(timeline, overruled=_overruled(rules, timeline))
    labels = [
        (change.at, _label(change, table))
        for change, table in zip(changes, tables.get("change", ()), strict=True)
    ]
    return Conditions(timebase, rules, timeline, labels, trace)


def _part_of_loss(tables: Mapping[str, Any], trace: LinkTrace, traces: TraceFiles) -> Loses | None:
    """The forward link's part of a loss of round trips; None if the return link plays no part."""
    back = tables.get(RETURN)
    if back is None:
        return None
    if "trace" in back:
        with under_key(RETURN):
            its_trace = traces.named_by(back)
    else:  # It inherits the trace, but a loss of its own takes precedence.
        its_trace = None if "loss" in back else trace
    if its_trace is None or not trace.shares_loss_with(its_trace):
        return None
    return OTHER_PART[its_trace.loses or "replies"]


def _timeline(changes: Sequence[Change], trace: LinkTrace | None, timebase: Timebase) -> Timeline:
    ours = [change for change in changes if change.direction != "return"]
    ours.sort(key=lambda change: change.at)
    if trace is None:
        return Timeline(ours)
    return Timeline(ours, trace.steps(timebase), trace.mean_rate, trace.notes)


def _overruled(rules: LinkSettings, timeline: Timeline) -> list[str]:
    """A warning for each change or value of the scenario that its trace overrules."""
    warnings = [
        overruled_change(name, timeline.traced)
        for name in timeline.traced
        if timeline.changed_steps(name)
    ]
    for name in ("delay", "loss"):
        if rules.initial(name) and name in timeline.traced:
            warnings.append(overruled_value(name))
    return warnings


def _label(change: Change, table: Mapping[str, Any]) -> str:
    """A change in the scenario's own words, such as "return: rate 1Mbit/s, loss 5%"."""
    values = ", ".join(f"{key} {table[key]}" for key in CHANGEABLE if key in table)
    return values if change.direction is None else f"{change.direction}: {values}"


def read_duration(scenario: Scenario, timebase: Timebase) -> int:
    """The duration of a scenario that has run to its end. Raises `KeyError` or `ValueError`."""
    return timebase.parse(table_of(scenario, "run")["duration"])


def read_stages(scenario: Scenario, timebase: Timebase) -> list[tuple[int, int]]:
    """If the jams come in rounds, the number of rounds in each stage and their period."""
    jams = table_of(scenario, "jams")
    if jams.get("kind") != "rounds":
        return []
    return [
        (stage.get("rounds", 1), timebase.parse(stage.get("period", 0))) for stage in jams["stages"]
    ]
