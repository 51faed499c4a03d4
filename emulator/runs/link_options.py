"""The link of a tunnel or a network, from a scenario and the options that change it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.scenario.scenario import RETURN, Scenario, scenario_from
from emulator.scenario.setup import Setup, prepare

_DEFAULT_RATE = "10Mbit/s"


@dataclass(frozen=True, kw_only=True)
class LinkOptions:
    """`jamlink.tunnel` describes them. What is None is left as the scenario has it."""

    rate: str | None = None
    jams: Mapping[str, Any] | None = None
    adversary: Mapping[str, Any] | None = None
    retries: int | None = None
    lossy: bool = False
    deadline: str | None = None
    delay: str | None = None
    both_ways: bool = False
    queue_limit: int | str | None = None

    def applied_to(self, scenario: Scenario | None, name: str) -> Scenario:
        """With no scenario, it starts from a clear link at the default rate, called `name`."""
        if scenario is None:
            scenario = scenario_from({"link": {"rate": _DEFAULT_RATE}}, name, Path.cwd())
        keys = ("rate", "retries", "deadline", "delay", "queue_limit")
        given = {f"link.{key}": getattr(self, key) for key in keys}
        given |= {"jams": self.jams, "adversary": self.adversary}
        changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
        if self.lossy:
            changes = {"link.retries": 0, "link.carrier_sense": False} | changes
        if self.both_ways and RETURN not in scenario.tables:
            changes[RETURN] = {}
        return scenario.replace(changes)


def checked(scenario: Scenario) -> Setup:
    """For a link whose arrivals come from outside."""
    setup = prepare(scenario, tunnel=True)
    setup.choose_policy()
    return setup
