"""How a run is going: the roles' reports, the counters, and the checks on them."""

from typing import Any

from emulator.link.counts import COUNTERS
from emulator.link.units import counted
from emulator.runtime.role import RoleHost
from emulator.scenario.setup import Setup
from emulator.wire.messages import Totals
from emulator.wire.peer import Peer

from .commands import Answer, Request
from .paced_link import PacedLink
from .roster import Roster

_HEARTBEATS_PER_PROGRESS_LINE = 25

_RETURN_COUNTERS = (*COUNTERS, "missed_packets", "cut_off_packets")
_FEW_RETURN_COUNTERS = (
    "arrived_packets",
    "delivered_packets",
    "delivered_bytes",
    "jammed_attempts",
    "lost_packets",
    "expired_packets",
    "dropped_packets",
    "queued_packets",
)
_ONLY_IF_LARGE = ("missed_packets", "missed_replies", "cut_off_packets")


class Monitor:
    """Watches over a whole run, from the tallies of its directions.

    It fails the run if the lag is over `run.max_lag`, or if the receipts disagree with the link.
    """

    def __init__(self, host: RoleHost, setup: Setup, paced: PacedLink, roster: Roster) -> None:
        self._host = host
        self._setup = setup
        self._paced = paced
        self._roster = roster
        self._directions = paced.directions
        self._tallies = [direction.tally for direction in paced.directions]
        self._heartbeats = 0
        self._has_warned_of_order = False

    def take_report(self, peer: Peer, report: Totals, now: int) -> None:
        if report.final and peer.name not in self._roster.told_to_end:
            raise peer.violation("a final report before the end")
        for direction in self._directions:
            direction.tally.take_report(report, is_sending=peer.name == direction.sender_name)

    def on_heartbeat(self, now: int) -> None:
        for tally in self._tallies:
            tally.flush()
        self._check_lag()
        self._check_order()
        self._heartbeats += 1
        if self._heartbeats % _HEARTBEATS_PER_PROGRESS_LINE == 0:
            counts = self.counters({}, now)
            self._host.say(
                f"link time {counts['link_time_s']:.0f} s: "
                f"{counted(counts['delivered_packets'], 'packet')} delivered, "
                f"{counts['queued_packets']:,} queued, {counted(counts['jams'], 'jam')}"
            )

    def check_final_reports(self) -> None:
        for tally in self._tallies:
            tally.check_receipts()
        self._check_lag()
        self._check_order()

    def _check_lag(self) -> None:
        for tally in self._tallies:
            tally.link_lag_us = self._paced.most_lag_ns / 1000
            tally.check_lag()

    def _check_order(self) -> None:
        if not self._setup.tunnel or self._has_warned_of_order:
            return
        if any(direction.policy_reorders for direction in self._directions):
            self._has_warned_of_order = True
            self._host.warn("the policy reorders packets; --policy fifo keeps them in order")

    def counters(self, request: Request, now: int) -> Answer:
        """The figures so far, for the `counters` command."""
        counters = {
            "link_time_s": self._paced.time_reached(now) / self._setup.timebase.per_second,
            **self._counters_of_directions(large=bool(request.get("large"))),
        }
        if request.get("receipts"):
            counters["receipts"] = [tally.receipts for tally in self._tallies]
            self._roster.ask_for_reports()  # they come in time for the next request
        return counters

    def _counters_of_directions(self, *, large: bool) -> dict[str, Any]:
        """Some are left out to fit, unless the client takes `large` datagrams (0.2 does not)."""
        counters = self._directions[0].counters()
        if not large:
            counters = {name: counters[name] for name in counters if name not in _ONLY_IF_LARGE}
        if self._setup.returning is not None:
            figures = self._directions[1].counters()
            names = _RETURN_COUNTERS if large else _FEW_RETURN_COUNTERS
            counters["return"] = {name: figures[name] for name in names if name in figures}
        return counters
