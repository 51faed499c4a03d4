"""The `[return]` table, which makes the way back a second link (rule 16).

That link gets a scenario of its own, so everything that takes a scenario works on it unchanged.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from emulator.errors import BadKeyError, InputError
from emulator.link.agenda import Event
from emulator.link.timebase import Timebase
from emulator.scenario.scenario import Scenario
from emulator.scenario.settings import timebase_of, within
from emulator.scenario.source import Source

_SUBTABLES = ("policy", "arrivals", "expect")
_SEED_OFFSET = 10**9
"""Its seed differs, or generated arrivals would be the same in both directions."""


@contextmanager
def in_return_table(origin: str) -> Iterator[None]:
    """Makes an error about the return link's own scenario name the key as the user wrote it."""
    try:
        yield
    except InputError as error:
        table = rf"^{re.escape(origin)}: (link\.)?"
        raise InputError(re.sub(table, lambda _: f"{origin}: return.", str(error))) from None


def is_jammed(scenario: Scenario) -> bool:
    jammed = scenario.tables["return"].get("jammed", True)
    if not isinstance(jammed, bool):
        with within(scenario, "return"):
            raise BadKeyError("jammed", f"expected true or false, but got {jammed!r}")
    return jammed


def scenario_of(
    scenario: Scenario, link: dict[str, Any], timebase: Timebase, duration: int | None
) -> Scenario:
    """The return link's scenario, less its jams. It inherits from `link`."""
    tables = scenario.tables
    table = tables["return"]
    own = {name: table.pop(name, None) for name in _SUBTABLES}
    table.pop("jammed", None)
    with within(scenario, "link"):
        its_timebase = timebase_of(link | table)
    run = tables["run"] | {"seed": (tables["run"]["seed"] + _SEED_OFFSET) % 2**63}
    if duration is not None:
        run["duration"] = its_timebase.exact(its_timebase.floor(duration, timebase))
    own["policy"] = tables["policy"] if own["policy"] is None else own["policy"]
    dropped = dict.fromkeys(("return", "jams", "adversary", "description"))
    return scenario.replace(own | dropped | {"link": link | table, "run": run})


def same_jams(jams: Source, theirs: Timebase, ours: Timebase) -> Source:
    """The forward link's jams, in the ticks of the return link."""

    def events() -> Iterator[Event]:
        return ((ours.ceil(start, theirs), ours.ceil(end, theirs)) for start, end in jams.events())

    return Source(events)
