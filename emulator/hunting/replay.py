"""How to run a hunt's failing run again.

The command line that `jamlink hunt` prints, the keywords that `jamlink.hunt` gives and the saved
scenario all follow from one `Replay`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.hunting.faults import KINDS, Trial
from emulator.scenario.fates import depends_on_pace
from emulator.scenario.link_options import RETURN_PREFIX
from emulator.scenario.scenario import RETURN, Scenario
from emulator.scenario.setup import Setup

SCENARIO = "faults.toml"
"""The run's own scenario.toml has the duration that the run reached, which would end a rerun."""


@dataclass(frozen=True, kw_only=True)
class Replay:
    """All that it takes to repeat a failing run."""

    scenario: Scenario
    """The hunt's scenario with the faults added."""
    fault_options: dict[str, Any]
    """The link options that add the faults to the hunt's scenario."""
    seed: int | None
    """None if the link draws nothing at random."""
    limit_s: float | None
    """The time limit, if the failure is that the run outlasted it."""
    depends_on_pace: bool
    """Whether packets were also lost in ways that the faults and the seed do not settle."""
    uses_scratch: bool
    directory: Path | None = None
    """Where the run is saved, if it is."""

    def options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The options that the hunt was given, with the seed and the faults."""
        options = {**given, "seed": self.seed, **self.fault_options}
        return {name: value for name, value in options.items() if value is not None}

    def needs_saved_run(self, given: Mapping[str, Any]) -> bool:
        """Whether `options` is not enough, and only the option `replay` repeats the run exactly."""
        return self.depends_on_pace or bool(given.get("replay"))


def replay_of(
    trial: Trial, setup: Setup, changes: Mapping[str, Any], *, uses_scratch: bool
) -> Replay:
    """`setup` is that of the trial: the hunt's own with the `changes`, which are by dotted key."""
    assert trial.folder is not None
    needs_seed = setup.plans_jams_or_changes or _may_draw_at_random(setup)
    return Replay(
        scenario=setup.scenario,
        fault_options={_option_name(key): value for key, value in changes.items()},
        seed=setup.seed if needs_seed else None,
        limit_s=trial.limit_s,
        depends_on_pace=depends_on_pace(setup.scenario.tables, trial.folder),
        uses_scratch=uses_scratch,
    )


def _option_name(key: str) -> str:
    """As "loss" for "link.loss", and "return_loss" for "return.loss"."""
    table, _, setting = key.partition(".")
    return RETURN_PREFIX + setting if table == RETURN else setting


def _may_draw_at_random(setup: Setup) -> bool:
    """Only a plain link is known not to."""
    if setup.policy_name != "fifo":
        return True
    for link in setup.directions:
        rules = link.rules
        has_share = any(getattr(rules, kind).share for kind in KINDS)
        if link.adversary or rules.jitter or rules.trace or rules.corrupt.packets or has_share:
            return True
    return False
