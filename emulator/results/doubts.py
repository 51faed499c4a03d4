"""Finds the ways in which a run has tested less than it was asked to.

A program passes any test whose faults never happen. Each such *doubt* is a note of the summary,
and in Python also a warning.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from emulator.link.counts import Counts
from emulator.link.path import PATH_SETTINGS, NetworkPath
from emulator.link.settings import SELECTIONS
from emulator.link.timeline import Change
from emulator.link.units import counted, show_seconds
from emulator.scenario.scenario import SCRIPT_KEYS
from emulator.scenario.setup import Setup

_NO_PACKET = (
    "the link has faults, but carried no packet, so none of them happened. Only traffic to a "
    "tunnel's address, or between the hosts near and far, crosses it"
)
_NUMBERS_SHOWN = 5


class EndedDirection(NamedTuple):
    """One direction of a link, as it was when the run ended."""

    setup: Setup
    path: NetworkPath
    counts: Counts
    reached: int
    """The link time at which it ended, in its own ticks."""


def doubts_about(directions: Sequence[EndedDirection], *, was_faulted: bool = False) -> list[str]:
    """The doubts about a complete run, whose forward link comes first in `directions`.

    `was_faulted` is whether a command has jammed or changed the link.
    """
    if directions[0].setup.tunnel and not any(one.counts.arrived_packets for one in directions):
        has_faults = was_faulted or any(_has_faults(one.setup) for one in directions)
        return [_NO_PACKET] if has_faults else []
    checks = (
        _unfinished,
        _unreached_packets,
        _unmet_shares,
        _unmet_spells,
        _unreached_changes,
        _unreached_entries,
        _no_jam,
    )
    return [doubt for check in checks for doubt in check(directions)]


def doubt_about_late_command(what: str, when: str) -> str:
    return f"{what} at {when} came after the last packet had left the queue, so it had no effect"


def doubt_about_missed(count: int) -> str:
    return (
        f"the figures are off: the emulator could not keep up, and itself lost "
        f"{counted(count, 'packet')} that the link might have carried. Send less, or lower the rate"
    )


def doubt_about_undeliverable(count: int) -> str:
    return f"the figures are off: {counted(count, 'delivered packet')} could not be sent on"


def _has_faults(setup: Setup) -> bool:
    has_path = bool(PATH_SETTINGS & setup.rules.in_force().keys())
    return _has_jams(setup) or has_path or bool(setup.timeline.settings)


def _has_jams(setup: Setup) -> bool:
    return setup.adversary is not None or next(iter(setup.jams.events()), None) is not None


def _no_jam(directions: Sequence[EndedDirection]) -> Iterator[str]:
    """A tunnel or a network had jams planned, but ended before the first.

    A scenario's own run is not checked: it shows its jams, and a sweep may well have none.
    """
    forward = directions[0].setup
    if not forward.tunnel or forward.jams.entry_times:  # a script's missed jams are named elsewhere
        return
    has_jams = any(_has_jams(one.setup) for one in directions)
    if has_jams and not any(one.counts.jams for one in directions):
        yield f"the run ended at {forward.timebase.show(directions[0].reached)}, before any jam"


def _unfinished(directions: Sequence[EndedDirection]) -> Iterator[str]:
    """A run with expectations was stopped early. In a tunnel the duration is only a limit."""
    forward = directions[0]
    setup = forward.setup
    show = setup.timebase.show
    is_short = not setup.tunnel and forward.reached < (setup.duration or 0)
    if is_short and setup.expected_figures:
        yield (
            f"the run was stopped at {show(forward.reached)} of {show(setup.duration or 0)}, so "
            "[expect] judged only that part; call wait() to let it reach its end"
        )


def _unreached_packets(directions: Sequence[EndedDirection]) -> Iterator[str]:
    """A fault lists packets by number that never crossed the link."""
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


def _unmet_shares(directions: Sequence[EndedDirection]) -> Iterator[str]:
    """A share of the packets was to be hit, but none crossed the link.

    A packet in either direction is enough, since a link that loses every request carries no reply.
    """
    for name in SELECTIONS:
        having = [one for one in directions if one.setup.rules.initial(name)]
        if having and not any(one.path.numbered_packets for one in having):
            key = name if having[0] is directions[0] else f"return_{name}"
            yield f"{_no_packet_for(name, having)} where {key} is set, so it had no effect"


def _unmet_spells(directions: Sequence[EndedDirection]) -> Iterator[str]:
    """No packet crossed the link while a change of the path held.

    A change for both directions has had its effect if either carried a packet.
    """
    for name in sorted(PATH_SETTINGS):
        met_ns = set()
        unmet_ns = set()
        for setup, path, _, reached in directions:
            spells = path.spells[name]
            per_ns = setup.timebase.per_ns
            met_ns |= {start // per_ns for start in spells.starts - spells.unmet}
            unmet_ns |= {start // per_ns for start in spells.unmet if start < reached}
        if starts_ns := sorted(unmet_ns - met_ns):
            more = f", as with {len(starts_ns) - 1:,} later ones" if len(starts_ns) > 1 else ""
            yield (
                f"{_no_packet_for(name, directions)} while the change of {name} at "
                f"{show_seconds(starts_ns[0] / 1e9)} held, so it had no effect{more}"
            )


def _no_packet_for(name: str, directions: Sequence[EndedDirection]) -> str:
    is_filtered = name in SELECTIONS and any(one.setup.rules.only for one in directions)
    return f"no packet{' that `only` matches' if is_filtered else ''} crossed the link"


def _unreached_changes(directions: Sequence[EndedDirection]) -> Iterator[str]:
    """The run ended before a change that would have been a fault."""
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
    """The run ended before an entry of a script."""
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
                    + (f", nor did {len(late) - 1:,} more" if len(late) > 1 else "")
                )


def _is_a_fault(change: Change, setup: Setup) -> bool:
    """Whether it does more than turn faults off, or restore what the link began with."""
    for name, value in change.values.items():
        if value != setup.rules.initial(name) and (value or name == "rate"):
            return True
    return False
