"""Makes the setup of a tunnel or a network: its scenario, its options, and its own defaults."""

import math
from collections.abc import Mapping
from typing import Any

from emulator.errors import InputError
from emulator.scenario.link_options import changes_for
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import RETURN, Scenario, scenario_from
from emulator.scenario.setup import Setup
from emulator.scenario.switching import changed

_DEFAULT_RATE = "10Mbit/s"
_MTU, _LEAST_MTU = 1500, 68
_QUEUE_S, _LEAST_QUEUE = 0.1, 100


def prepare_tunnel(
    scenario: Scenario | None, options: Mapping[str, Any], changes: Mapping[str, Any]
) -> Setup:
    """The sender applies a limit in packets, as any format allows, unless the scenario has one."""
    has_limit = scenario is not None and "queue_limit" in scenario.tables.get("link", {})
    if not has_limit and type(options.get("queue_limit")) is int:
        options = {**options, "queue_limit": None}
    return _checked(changed(_with_options(scenario, options, "tunnel"), changes))


def prepare_network(
    scenario: Scenario | None, options: Mapping[str, Any], changes: Mapping[str, Any]
) -> Setup:
    """The defaults suit real software: both ways, in order, and with a queue like a router's."""
    scenario = changed(_with_options(scenario, {**options, "both_ways": True}, "exec"), changes)
    if "name" not in scenario.tables.get("policy", {}):
        scenario = scenario.replace(
            {"policy": scenario.tables.get("policy", {}) | {"name": "fifo"}}
        )
    setup = _checked(scenario)
    if mtu_of(setup) < _LEAST_MTU:
        raise InputError(f"{scenario.origin}: lengths: IP needs one of {_LEAST_MTU} bytes or more")
    if "queue_limit" in scenario.tables["link"]:
        return setup
    # TCP fills a link only if the queue holds a round trip's worth of packets.
    seconds = _QUEUE_S + sum(one.rules.delay / one.timebase.per_second for one in setup.directions)
    limits = {
        f"{table}.queue_limit": max(math.ceil(one.timebase.rate * seconds / 8 / _MTU), _LEAST_QUEUE)
        for table, one in zip(("link", RETURN), setup.directions, strict=True)
        if "queue_limit" not in scenario.tables[table]
    }
    return _checked(setup.scenario.replace(limits))


def mtu_of(setup: Setup, wanted: int = _MTU) -> int:
    """The MTU of a network's hosts, which no packet that the link would refuse can fit."""
    return min(wanted, *(max(one.lengths, default=wanted) for one in setup.directions))


def _with_options(scenario: Scenario | None, options: Mapping[str, Any], name: str) -> Scenario:
    """Apply link options to a scenario, or else to a clear link that messages call `name`."""
    if scenario is None:
        scenario = scenario_from({"link": {"rate": _DEFAULT_RATE}}, name)
    return scenario.replace(changes_for(options, has_return=RETURN in scenario.tables))


def _checked(scenario: Scenario) -> Setup:
    """Check the scenario and the policy of a link whose arrivals come from outside."""
    setup = prepare(scenario, tunnel=True)
    setup.choose_policy()
    return setup
