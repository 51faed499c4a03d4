"""Makes the setup of a tunnel or a network: its scenario, its options, and its own defaults.

These are first merged as text, and the result is resolved once.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emulator.errors import InputError, print_warning
from emulator.runs.network_options import LEAST_MTU
from emulator.runs.same_fates import recorded_link, with_same_fates
from emulator.scenario.link_options import changes_for
from emulator.scenario.resolve import ONLY_IN_EXEC, resolve
from emulator.scenario.scenario import (
    RETURN,
    Scenario,
    format_of,
    has_return,
    scenario_from,
    table_of,
)
from emulator.scenario.setup import Naming, Setup
from emulator.scenario.switching import changed
from emulator.scenario.trace_table import TraceFiles, overruled_value

_DEFAULT_RATE = "10Mbit/s"
_MTU = 1500
_QUEUE_S = 0.1
"""By default a network's queue holds what its link can send in this time plus a round trip."""
_LEAST_QUEUE_PACKETS = 100
_FIRST_ORDERED_FORMAT = 3
"""The settings of this format and of later ones promise that packets stay in order."""


def prepare_tunnel(
    scenario: Scenario | None,
    options: Mapping[str, Any],
    changes: Mapping[str, Any],
    *,
    in_order: bool = False,
) -> Setup:
    """The setup of a tunnel. With `in_order`, its default policy is always `fifo`."""
    # The roles apply a limit in packets, which any format allows, unless the scenario has one.
    has_limit = scenario is not None and "queue_limit" in table_of(scenario, "link")
    if not has_limit and type(options.get("queue_limit")) is int:
        options = {**options, "queue_limit": None}
    traces = TraceFiles()
    scenario = _merged(scenario, options, changes, "tunnel", traces)
    in_order = in_order or format_of(scenario) >= _FIRST_ORDERED_FORMAT
    setup = _resolved(scenario, traces, in_order=in_order)
    if any(one.rules.only for one in setup.directions):
        raise InputError(f"{scenario.origin}: only: {ONLY_IN_EXEC}")
    return setup


def prepare_network(
    scenario: Scenario | None, options: Mapping[str, Any], changes: Mapping[str, Any]
) -> Setup:
    """The defaults suit real software: both ways, in order, and with a queue like a router's."""
    traces = TraceFiles()
    scenario = _merged(scenario, options, changes, "exec", traces, both_ways=True)
    setup = _resolved(scenario, traces, in_order=True)
    if mtu_of(setup) < LEAST_MTU:
        raise InputError(f"{scenario.origin}: lengths: IP needs one of {LEAST_MTU} bytes or more")
    if "queue_limit" in table_of(scenario, "link"):
        return setup
    # TCP fills a link only if the queue holds a round trip's worth of packets.
    round_trip_s = sum(one.rules.delay / one.timebase.per_second for one in setup.directions)
    forward, back = (_packets_in(_QUEUE_S + round_trip_s, one) for one in setup.directions)
    if "queue_limit" in table_of(scenario, RETURN):
        return setup.with_queue_limits(forward)
    return setup.with_queue_limits(forward, back)


def _packets_in(seconds: float, direction: Setup) -> int:
    """A queue limit that holds the full-size packets that a direction can send in this time."""
    return max(math.ceil(direction.mean_rate * seconds / 8 / _MTU), _LEAST_QUEUE_PACKETS)


def mtu_of(setup: Setup, wanted: int = _MTU) -> int:
    """The MTU of a network's hosts, which no packet that the link would refuse can fit."""
    return min(wanted, *(max(one.lengths, default=wanted) for one in setup.directions))


def _merged(
    given: Scenario | None,
    options: Mapping[str, Any],
    changes: Mapping[str, Any],
    name: str,
    traces: TraceFiles,
    *,
    both_ways: bool = False,
) -> Scenario:
    """Apply the link options to a scenario, and then `changes`, which are those of `--set`.

    With no scenario, start from that of a replayed run, or from a clear link that is called `name`.
    """
    from_options = changes_for(options)
    for key in sorted(changes.keys() & from_options.keys()):
        print_warning(f"--set {key} overrules the option that sets it too")
    if both_ways:
        from_options = {RETURN: {}} | from_options
    replay = None if options.get("replay") is None else Path(str(options["replay"]))
    if given is not None:
        base = given
    elif replay is not None:
        base = recorded_link(replay)
    else:
        base = scenario_from({"link": {}}, name)
    scenario = _with_options(base, from_options)
    if given is None:
        scenario = _with_default_rates(scenario, traces)
    has_rate_and_trace = options.get("rate") and options.get("trace")
    if has_rate_and_trace and _traces_rate(table_of(scenario, "link"), Naming(name), traces):
        print_warning(overruled_value("rate"))
    if replay is not None:
        scenario = with_same_fates(scenario, replay, options)
    elif options.get("lossy"):
        _warn_unless_jammed(scenario)
    return changed(scenario, changes)


def _with_options(scenario: Scenario, from_options: Mapping[str, Any]) -> Scenario:
    """The options add to a scenario's own `[[change]]` and `[return]`, and replace all else."""
    changes = dict(from_options)
    if "change" in changes:
        changes["change"] = [*scenario.tables.get("change", ()), *changes["change"]]
    if has_return(scenario):
        changes.pop(RETURN, None)
    return scenario.replace(changes)


def _with_default_rates(scenario: Scenario, traces: TraceFiles) -> Scenario:
    """Give the default rate to each direction that has none, of its own, inherited or traced."""
    link = table_of(scenario, "link")
    if "rate" in link:
        return scenario
    if not _traces_rate(link, Naming(scenario.origin), traces):
        return scenario.replace({"link.rate": _DEFAULT_RATE})  # the return link inherits it
    if has_return(scenario):
        back = {**link, **table_of(scenario, RETURN)}
        naming = Naming(scenario.origin, returning=True)
        if "rate" not in back and not _traces_rate(back, naming, traces):
            return scenario.replace({"return.rate": _DEFAULT_RATE})
    return scenario


def _traces_rate(link: Mapping[str, Any], naming: Naming, traces: TraceFiles) -> bool:
    with naming.within("link"):
        trace = traces.named_by(link)
    return trace is not None and bool(trace.mean_rate)


def _warn_unless_jammed(scenario: Scenario) -> None:
    names = {*scenario.tables, *table_of(scenario, RETURN)}
    if not names & {"jams", "adversary"}:
        print_warning(
            "--lossy loses nothing by itself, only what a jam hits, and no jams are planned; "
            "to lose packets at random, use --loss, as in --loss 1%"
        )


def _resolved(scenario: Scenario, traces: TraceFiles, *, in_order: bool) -> Setup:
    """Check the scenario and the policy of a link whose arrivals come from outside.

    With `in_order`, the policy is `fifo` unless the scenario names one.
    """
    tables = scenario.tables
    if in_order:
        tables["policy"] = {"name": "fifo"} | tables.get("policy", {})
    setup = resolve(tables, scenario.origin, traces, tunnel=True)
    setup.choose_policy()
    return setup
