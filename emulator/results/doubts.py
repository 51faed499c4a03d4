"""Finds the ways in which a run has tested less than it was asked to.

A program passes any test whose faults never happen. Each such *doubt* is a note of the summary,
and in Python also a warning.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from emulator.link.path import PATH_SETTINGS, NetworkPath
from emulator.link.settings import SELECTIONS
from emulator.link.timeline import Change
from emulator.plural import counted
from emulator.scenario.expect import has_expectations
from emulator.scenario.scenario import SCRIPT_KEYS
from emulator.scenario.setup import Setup

_NO_PACKET = (
    "the link has faults, but carried no packet, so none of them happened. A client must send to "
    "a tunnel's address, or be on a network's host, as with near.run() and near.socket()"
)
_NUMBERS_SHOWN = 5


class EndedDirection(NamedTuple):
    setup: Setup
    path: NetworkPath
    arrived_packets: int
    reached: int
    """The link time at which it ended, in its own ticks."""


def doubts_about(directions: Sequence[EndedDirection], *, was_steered: bool = False) -> list[str]:
    """For a complete run. The forward link comes first."""
    if directions[0].setup.tunnel and not any(one.arrived_packets for one in directions):
        has_faults = was_steered or any(_has_faults(one.setup) for one in directions)
        return [_NO_PACKET] if has_faults else []
    doubts = [
        *_unfinished(directions[0]),
        *_unreached_packets(directions),
        *_unmet_settings(directions),
    ]
    return [*doubts, *_unreached_changes(directions), *_unreached_entries(directions)]


def doubt_about_missed(count: int) -> str:
    return (
        f"the figures are off: the emulator could not keep up, and itself lost "
        f"{counted(count, 'packet')} that the link might have carried. Send less, or lower the rate"
    )


def doubt_about_undeliverable(count: int) -> str:
    return f"the figures are off: {counted(count, 'delivered packet')} could not be sent on"


def _has_faults(setup: Setup) -> bool:
    has_jams = setup.scenario.tables.get("jams", {"kind": "none"}).get("kind") != "none"
    has_path = bool(PATH_SETTINGS & setup.rules.in_force().keys())
    return has_jams or has_path or setup.adversary is not None or bool(setup.timeline.settings)


def _unfinished(forward: EndedDirection) -> Iterator[str]:
    """A scenario's expectations are about all of it. A tunnel's duration is only a limit."""
    setup, show = forward.setup, forward.setup.timebase.show
    is_short = not setup.tunnel and forward.reached < (setup.duration or 0)
    if is_short and has_expectations(setup.scenario.tables):
        yield (
            f"the run was stopped at {show(forward.reached)} of {show(setup.duration or 0)}, so "
            "[expect] judged only that part; call wait() to let it reach its end"
        )


def _unreached_packets(directions: Sequence[EndedDirection]) -> Iterator[str]:
    for prefix, direction in zip(("", "return_"), directions, strict=False):
        for name, numbers in direction.path.unreached.items():
            if not numbers:
                continue
            shown = ", ".join(map(str, sorted(numbers)[:_NUMBERS_SHOWN]))
            if len(numbers) > _NUMBERS_SHOWN:
                shown += f" and {len(numbers) - _NUMBERS_SHOWN:,} more"
            noun = "packet" if len(numbers) == 1 else "packets"
            crossed = counted(direction.path.numbered_packets, "packet")
            matching = " that `only` matches" if direction.setup.rules.only else ""
            yield (
                f"{prefix}{name} lists {noun} {shown}, which never crossed the link, so that "
                f"fault did not happen; {crossed}{matching} did"
            )


def _unmet_settings(directions: Sequence[EndedDirection]) -> Iterator[str]:
    """One direction is enough: a link that loses every request carries no reply."""
    met = {name for direction in directions for name in direction.path.met}
    has_filter = any(direction.setup.rules.only for direction in directions)
    turned_on = {name for direction in directions for name in _turned_on(direction)}
    for name in sorted(turned_on - met):
        matching = " that `only` matches" if has_filter and name in SELECTIONS else ""
        yield f"no packet{matching} crossed the link while {name} was on, so it had no effect"


def _turned_on(direction: EndedDirection) -> set[str]:
    """The settings of the path that were above 0 at some time. A constant delay is not counted."""
    rules = direction.setup.rules
    names = {name for name in PATH_SETTINGS - {"delay"} if rules.initial(name)}
    for change in direction.setup.timeline.changes:
        if change.at < direction.reached:
            names |= {name for name, value in change.values.items() if value}
    return (names & PATH_SETTINGS) | direction.path.commanded_on


def _unreached_changes(directions: Sequence[EndedDirection]) -> Iterator[str]:
    for setup, _, _, reached in directions:
        late = [one for one in setup.timeline.changes if one.at >= reached]
        if faults := [change for change in late if _is_a_fault(change, setup)]:
            show = setup.timebase.show
            yield (
                f"the run ended at {show(reached)}, so the change at {show(faults[0].at)} "
                "did not happen"
            )
            return


def _unreached_entries(directions: Sequence[EndedDirection]) -> Iterator[str]:
    for prefix, (setup, _, _, reached) in zip(("", "return."), directions, strict=False):
        for group, source in (("arrivals", setup.arrivals), ("jams", setup.jams)):
            late = [
                (time, index) for index, time in enumerate(source.entry_times) if time > reached
            ]
            if late:
                time, index = min(late)
                show = setup.timebase.show
                yield (
                    f"the run ended at {show(reached)}, so {prefix}{group}.{SCRIPT_KEYS[group]}"
                    f"[{index}] at {show(time)} did not happen"
                )


def _is_a_fault(change: Change, setup: Setup) -> bool:
    """Whether it does more than turn faults off, or restore what the link began with."""
    for name, value in change.values.items():
        if value != setup.rules.initial(name) and (value or name == "rate"):
            return True
    return False
