"""Checks the policy, lengths and speed-up that `attack` and `prove` are asked about."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import scenario_from
from emulator.studies.entrants import Entrant
from emulator.worstcase.patterns.pattern import Target

MOST_LENGTHS = 12


def target_of(
    command: str, entrant: Entrant, lengths: Sequence[Any], speedup: Any, changes: Mapping[str, Any]
) -> Target:
    """Check and build a target. `changes` are the policy's parameters, keyed like "policy.c"."""
    if stray := [key for key in changes if not key.startswith("policy.")]:
        raise InputError(f"--set {stray[0]}: {command} takes only the policy's keys, like policy.c")
    tables = {
        "link": {"rate": "8Mbit/s", "lengths": lengths, "speedup": speedup},
        "run": {"duration": "1ms"},
        "arrivals": {"kind": "burst", "count": 1},
    }
    scenario = scenario_from(tables, command, Path.cwd())
    setup = prepare(scenario.replace({"policy.name": entrant.name} | dict(changes)))
    setup.choose_policy(entrant.code)
    if len(setup.lengths) > MOST_LENGTHS:
        raise InputError(f"lengths: {command} takes at most {MOST_LENGTHS}")
    policy = setup.scenario.tables["policy"]
    return Target(policy, setup.lengths, setup.timebase.speedup, entrant.pickled)
