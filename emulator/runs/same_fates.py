"""`--replay`: a live link that gives each packet, by number, its fate in an earlier run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emulator.errors import InputError, print_warning
from emulator.link.settings import SELECTIONS
from emulator.results.directory import read_summary
from emulator.scenario.fates import LINK_FOLDERS, depends_on_pace, same_fates
from emulator.scenario.link_options import RETURN_PREFIX, TABLE_KEYWORDS
from emulator.scenario.scenario import RETURN, Scenario, has_return

_PICKING = (*SELECTIONS, "loss_burst", "only")
"""The keys of a direction that choose which packets the path hits."""
_LOSING = ("jams", "aqm", "deadline")
"""The keys of a direction that could lose further packets."""
_OVERRULED = {*_PICKING, *_LOSING, *TABLE_KEYWORDS, "jam_every", "jam_mean_gap"}
"""The options that have no effect in a replay."""


def recorded_link(directory: Path) -> Scenario:
    """A run's scenario, less what would end or judge a run of another length."""
    if not (directory / "scenario.toml").is_file():
        raise InputError(f"--replay {directory}: not a run directory; it has no scenario.toml")
    recorded = Scenario.load(directory / "scenario.toml")
    removed = {"run.duration": None, "expect": None}
    if has_return(recorded):
        removed["return.expect"] = None
    return recorded.replace(removed)


def with_same_fates(scenario: Scenario, directory: Path, options: Mapping[str, Any]) -> Scenario:
    """The scenario, with the run's fates in place of all that would decide them afresh."""
    recorded = recorded_link(directory).tables
    _warn_of_differences(directory, options)
    if RETURN in recorded and not has_return(scenario):
        scenario = scenario.replace({RETURN: {}})
    tables = scenario.tables
    links = [name for name in LINK_FOLDERS if name in tables]
    changes = same_fates(tables, directory, any_cause=True)
    changes |= {"jams": None, "adversary": None}
    changes |= {f"{link}.{key}": None for link in links for key in _LOSING}
    changes["run.seed"] = recorded.get("run", {}).get("seed")  # it picks the bits to corrupt
    has_filter = any(recorded.get(name, {}).get("only") for name in links)
    if has_filter and not depends_on_pace(recorded, directory):
        # Keep the filter, so that other traffic does not shift the numbers.
        for link in links:
            for key in _PICKING:
                changes[f"{link}.{key}"] = recorded.get(link, {}).get(key)
    return scenario.replace(changes)


def _warn_of_differences(directory: Path, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if value is not None and name.removeprefix(RETURN_PREFIX) in _OVERRULED:
            flag = name.replace("_", "-")
            print_warning(f"--{flag} is not used: --replay decides the fate of every packet")
    folders = [directory / one for one in LINK_FOLDERS.values() if (directory / one).exists()]
    if any(read_summary(folder).get("dropped_packets") for folder in folders):
        print_warning(
            f"{directory}: a full queue dropped packets, which have no numbers; "
            "the replay drops only those that find the queue full again"
        )
