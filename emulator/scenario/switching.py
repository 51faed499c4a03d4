"""Putting another policy in a scenario, so that each parameter is either used or reported."""

from collections.abc import Iterable, Mapping
from typing import Any

from emulator.errors import print_warning
from emulator.scenario import plugins
from emulator.scenario.scenario import Scenario, table_of


def parameters_for(table: Mapping[str, Any], name: str, code: object = None) -> dict[str, Any]:
    """The parameters in a `[policy]` table that another policy has too."""
    if not (given := plugins.parameters_in(table)):
        return {}
    try:
        known = plugins.parameter_names(name, code)
    except ValueError:  # the policy itself is at fault, which is reported when it is chosen
        return given
    return {key: value for key, value in given.items() if key in known}


def warn_of_unused(table: Mapping[str, Any], successors: Iterable[Mapping[str, Any]]) -> None:
    """Report each parameter of a `[policy]` table that none of the tables in its place has."""
    successors = list(successors)
    names = dict.fromkeys(plugins.short_name(other["name"]) for other in successors)
    for key in plugins.parameters_in(table):
        if not any(key in other for other in successors):
            print_warning(f"policy.{key} is not used: it is no parameter of {' or '.join(names)}")


def changed(scenario: Scenario, changes: Mapping[str, Any], code: object = None) -> Scenario:
    """Like `Scenario.replace`, but a new policy keeps the parameters that it has too."""
    if not changes:
        return scenario
    name = changes.get("policy.name")
    if not isinstance(name, str) or "policy" in changes:
        return scenario.replace(changes)
    table = table_of(scenario, "policy")
    kept = {f"policy.{key}": value for key, value in parameters_for(table, name, code).items()}
    switched = scenario.replace(kept | dict(changes))
    warn_of_unused(table, [table_of(switched, "policy")])
    return switched
