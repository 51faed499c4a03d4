"""Arguments that several public functions share."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

from emulator.errors import InputError
from emulator.link import units
from emulator.runs.network_options import NetworkOptions, network_options
from emulator.scenario.scenario import Scenario

PathLike: TypeAlias = str | os.PathLike[str]


def as_scenario(scenario: Scenario | PathLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)


def as_changes(policy: object, seed: int | None) -> dict[str, Any]:
    """The changes to a scenario, by dotted key, that the keywords `policy` and `seed` ask for."""
    if policy is not None and not isinstance(policy, str):
        raise InputError('policy: the sender is another process; name a file, as in "mine.py:name"')
    given = {"policy.name": policy, "run.seed": seed}
    return {key: value for key, value in given.items() if value is not None}


def as_budget(value: float | str, name: str = "optimum_budget") -> float:
    try:
        return units.budget_seconds(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def as_network_options(hosts: Mapping[str, Any]) -> NetworkOptions:
    """Check the keywords of a network's hosts, of which `wait` may be a text such as "2s"."""
    if "wait" in hosts:
        hosts = {**hosts, "wait": as_budget(hosts["wait"], "wait")}
    return network_options(**hosts)
