"""What the jammer says of a whole run, from the tallies of its directions."""

from collections.abc import Sequence
from typing import Any

from emulator.link.counts import COUNTERS
from emulator.results.doubts import doubt_about_missed, doubt_about_undeliverable, doubts_about

from .steering import Steering
from .tally import Tally

_RETURN_COUNTERS = (*COUNTERS, "missed_packets", "cut_off_packets")
_FEW_RETURN_COUNTERS = (
    *("arrived_packets", "delivered_packets", "delivered_bytes", "jammed_attempts"),
    *("lost_packets", "expired_packets", "dropped_packets", "queued_packets"),
)
_ONLY_IF_LARGE = ("missed_packets", "missed_replies", "cut_off_packets")


def counters_of(tallies: Sequence[Tally], *, large: bool) -> dict[str, Any]:
    """Some are left out to fit, unless the client takes `large` datagrams (0.2 does not)."""
    counters = tallies[0].counters()
    if not large:
        counters = {name: counters[name] for name in counters if name not in _ONLY_IF_LARGE}
    for tally in tallies[1:]:
        figures, names = tally.counters(), _RETURN_COUNTERS if large else _FEW_RETURN_COUNTERS
        counters["return"] = {name: figures[name] for name in names if name in figures}
    return counters


def doubts_of(
    tallies: Sequence[Tally], steering: Steering | None, *, is_complete: bool
) -> list[str]:
    """The tallies must be settled. A run that failed has no need to explain its missing faults."""
    doubts = []
    if missed := sum(tally.missed for tally in tallies):
        doubts.append(doubt_about_missed(missed))
    if undeliverable := tallies[0].undeliverable:
        doubts.append(doubt_about_undeliverable(undeliverable))
    if is_complete and steering is not None:
        directions = [tally.ended for tally in tallies]
        has_carried_packets = any(one.counts.arrived_packets for one in directions)
        doubts += steering.doubts(has_carried_packets=has_carried_packets)
        doubts += doubts_about(directions, was_faulted=steering.has_faulted)
    return doubts
