"""Makes the setup of a tunnel or a network: its scenario, its options, and its own defaults."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emulator.errors import InputError, print_warning
from emulator.runs.network_options import LEAST_MTU
from emulator.runs.same_fates import recorded_link, with_same_fates
from emulator.scenario.link_options import changes_for
from emulator.scenario.resolve import ONLY_IN_EXEC, OVERRULED, prepare
from emulator.scenario.scenario import RETURN, Scenario, format_of, scenario_from
from emulator.scenario.setup import Naming, Setup
from emulator.scenario.switching import changed
from emulator.scenario.trace_table import trace_in

_DEFAULT_RATE = "10Mbit/s"
_MTU = 1500
_QUEUE_S, _LEAST_QUEUE = 0.1, 100


def prepare_tunnel(
    scenario: Scenario | None,
    options: Mapping[str, Any],
    changes: Mapping[str, Any],
    *,
    in_order: bool = False,
) -> Setup:
    """The sender applies a limit in packets, as any format allows, unless the scenario has one."""
    has_limit = scenario is not None and "queue_limit" in scenario.tables.get("link", {})
    if not has_limit and type(options.get("queue_limit")) is int:
        options = {**options, "queue_limit": None}
    _warn_of_overruled(options, changes)
    scenario = changed(_with_options(scenario, options, "tunnel"), changes)
    if in_order or format_of(scenario.tables) >= 3:  # those settings promise order
        scenario = _in_order(scenario)
    setup = _checked(scenario)
    if any(one.rules.only for one in setup.directions):
        raise InputError(f"{scenario.origin}: only: {ONLY_IN_EXEC}")
    return setup


def prepare_network(
    scenario: Scenario | None, options: Mapping[str, Any], changes: Mapping[str, Any]
) -> Setup:
    """The defaults suit real software: both ways, in order, and with a queue like a router's."""
    _warn_of_overruled(options, changes)
    scenario = changed(_with_options(scenario, {**options, "both_ways": True}, "exec"), changes)
    scenario = _in_order(scenario)
    setup = _checked(scenario)
    if mtu_of(setup) < LEAST_MTU:
        raise InputError(f"{scenario.origin}: lengths: IP needs one of {LEAST_MTU} bytes or more")
    if "queue_limit" in scenario.tables["link"]:
        return setup
    # TCP fills a link only if the queue holds a round trip's worth of packets.
    seconds = _QUEUE_S + sum(one.rules.delay / one.timebase.per_second for one in setup.directions)
    limits = {
        f"{table}.queue_limit": max(math.ceil(one.mean_rate * seconds / 8 / _MTU), _LEAST_QUEUE)
        for table, one in zip(("link", RETURN), setup.directions, strict=True)
        if "queue_limit" not in scenario.tables[table]
    }
    return _checked(setup.scenario.replace(limits))


def mtu_of(setup: Setup, wanted: int = _MTU) -> int:
    """The MTU of a network's hosts, which no packet that the link would refuse can fit."""
    return min(wanted, *(max(one.lengths, default=wanted) for one in setup.directions))


def _warn_of_overruled(options: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    for key in sorted(changes.keys() & changes_for(options, {}).keys()):
        print_warning(f"--set {key} overrules the option that sets it too")


def _with_options(scenario: Scenario | None, options: Mapping[str, Any], name: str) -> Scenario:
    """Apply link options to a scenario, or else to a clear link that messages call `name`."""
    replay = None if options.get("replay") is None else Path(str(options["replay"]))
    base = scenario or (recorded_link(replay) if replay else scenario_from({"link": {}}, name))
    found = base.replace(changes_for(options, base.tables))
    tables = found.tables
    if scenario is None:
        found = _with_default_rates(found)
    if options.get("rate") and options.get("trace") and _traces_rate(tables["link"], Naming(name)):
        print_warning(OVERRULED.format("rate"))
    if replay:
        return with_same_fates(found, replay, options)
    if options.get("lossy") and not ({"jams", "adversary"} & {*tables, *tables.get(RETURN, ())}):
        print_warning(
            "--lossy loses nothing by itself, only what a jam hits, and no jams are planned; "
            "to lose packets at random, use --loss, as in --loss 1%"
        )
    return found


def _with_default_rates(scenario: Scenario) -> Scenario:
    """For each direction that has no rate, of its own, from the other or from a trace."""
    for name in ("link", RETURN):
        tables = scenario.tables
        link, naming = (
            tables["link"] | tables.get(name, {}),
            Naming(scenario.origin, name == RETURN),
        )
        if name in tables and "rate" not in link and not _traces_rate(link, naming):
            scenario = scenario.replace({f"{name}.rate": _DEFAULT_RATE})
    return scenario


def _traces_rate(link: Mapping[str, Any], naming: Naming) -> bool:
    with naming.within("link"):
        trace = trace_in(link)
    return bool(trace and trace.mean_rate)


def _in_order(scenario: Scenario) -> Scenario:
    """With `fifo`, unless it names a policy."""
    return scenario.replace({"policy": {"name": "fifo"} | scenario.tables.get("policy", {})})


def _checked(scenario: Scenario) -> Setup:
    """Check the scenario and the policy of a link whose arrivals come from outside."""
    setup = prepare(scenario, tunnel=True)
    setup.choose_policy()
    return setup
