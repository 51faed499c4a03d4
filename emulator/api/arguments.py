"""Arguments that several public functions share."""

import os
from typing import TypeAlias

from emulator.errors import InputError
from emulator.link import units
from emulator.scenario.scenario import Scenario

PathLike: TypeAlias = str | os.PathLike[str]


def as_scenario(scenario: Scenario | PathLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)


def as_budget(value: float | str, name: str = "optimum_budget") -> float:
    try:
        return units.budget_seconds(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
