"""What the jammer knows of a direction: its link's counts, and the reports of its two ends."""

from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import structs

from emulator.errors import RunError
from emulator.link.agenda import Upcoming
from emulator.link.counts import Counts
from emulator.link.history import END, EventRows
from emulator.link.journal import Journal
from emulator.link.story import Story
from emulator.link.timebase import Timebase
from emulator.link.units import show_seconds
from emulator.results.doubts import EndedDirection
from emulator.results.summary import LiveFigures, Percentiles, TunnelFigures
from emulator.scenario.setup import Setup
from emulator.wire.messages import Totals

from .events import Closed, JammerEvent, Progressed

_KEPT_UP_US = 50_000
"""More than an ordinary hiccup of a shared machine."""
_RECEIPTS = ("delivered_packets", "delivered_bytes")
_QUEUES_SHOWN = 6
_MOST_NOTES, _LONGEST_NOTE = 4, 500
_EVENTS_PER_BATCH = 4096
"""On a fast link, recording a whole heartbeat's events at once would stall it."""


class Tally:
    def __init__(
        self,
        setup: Setup,
        emit: Callable[[JammerEvent], None],
        story: Story | None,
        *,
        returning: bool,
    ) -> None:
        self._setup, self._emit, self.returning = setup, emit, returning
        self._width = setup.arrival_columns
        self.link, self.path = setup.new_link(Upcoming(), story), setup.new_path()
        self.sending, self.receiving = Totals(), Totals()
        self.link_lag_us = 0.0
        self.offers = 0
        """In a tunnel, how many datagrams the sending role has offered."""
        self.missed_replies = 0
        self.untimely_replies = 0
        """Those that came while the link was not running."""
        self.ended: EndedDirection
        """Once `settle` has been called."""
        self._counts = Counts()
        self._last_departure = -1  # when an attempt last ended, or a packet was lost
        self._uncounted = Journal()

    def take_report(self, role: str, report: Totals) -> None:
        """A role sends on one direction and receives on the other."""
        if self.returning:
            own = report.returning or Totals()
            report = structs.replace(report, lag=own.lag, counts=own.counts, notes=own.notes)
        if (role == "sender") != self.returning:
            self.sending = report
        else:
            self.receiving = report

    def add(self, journal: Journal) -> None:
        self._uncounted.extend(journal)
        if len(self._uncounted) >= _EVENTS_PER_BATCH:
            self.flush()

    def change_path(self, time: int, name: str, value: Any, *, restores: bool) -> None:
        if not self.path.active:
            self.flush()  # a batch is counted either with handovers or without
        self.path.change(time, name, value, restores=restores)

    def flush(self) -> None:
        """Count and emit the events that have come since the last time."""
        if len(self._uncounted):
            rows = EventRows.of(self._uncounted, self._width, self.link.rules.deadline)
            self._uncounted = Journal()
            self._counts.add(rows)
            for times in (rows.attempts[-1:, END], rows.losses[-1:, 0]):
                self._last_departure = max([self._last_departure, *times.tolist()])
            self._emit(Progressed(self.returning, rows))

    @property
    def receipts(self) -> dict[str, int]:
        """What the receiver has last reported of the packets that it has handed over."""
        return {name: self.receiving.counts.get(name, 0) for name in _RECEIPTS}

    def counters(self) -> dict[str, Any]:
        """The figures so far, as the link has them: the receipts trail by a moment."""
        self.flush()
        queue, tunnel = self.link.queue, self._tunnel_figures()
        lengths = queue.lengths if 0 < len(queue.lengths) <= _QUEUES_SHOWN else queue.waiting
        return {
            **self._counts.as_dict(),
            "queues": {length: queue.count(length) for length in lengths[-_QUEUES_SHOWN:]},
            "lag_us": msgspec.to_builtins(self._lags()),
            "kept_up": self._kept_up,
            **(structs.asdict(tunnel) if tunnel else {}),
        }

    def was_idle_from(self, time: int, timebase: Timebase) -> bool:
        """Whether the queue has been empty ever since a time of that timebase."""
        ours = self._setup.timebase.ceil(time, timebase)
        return self._last_departure < ours and not self._counts.queued_packets

    @property
    def reorders(self) -> bool:
        """Whether the policy is seen to."""
        return self._counts.reordered_packets > 0 and not self.path.has_reordered

    def check_lag(self) -> None:
        limit, timebase = self._setup.max_lag, self._setup.timebase
        if limit is not None and self._most_lag_us * 1000 * timebase.per_ns > limit:
            raise RunError(
                f"lag reached {show_seconds(self._most_lag_us / 1e6)}, over run.max_lag "
                f"({timebase.show(limit)}); lower link.rate, or raise run.max_lag"
            )

    def check_receipts(self) -> None:
        on_link, receipts = self.counters(), self.receiving.counts
        for name in _RECEIPTS:
            if receipts.get(name) != on_link[name]:
                raise RunError(
                    f"the receiver counts {receipts.get(name)} {name}, the link {on_link[name]}"
                )

    def settle(self, reached: int) -> None:
        """The link has ended at this time: count its last events."""
        journal = self.link.take_journal()  # an error may have cut `catch_up` short
        self.path.take(journal, 0)
        self.path.close(journal)
        self.add(journal)
        self.flush()
        self.ended = EndedDirection(self._setup, self.path, self._counts, reached)

    def close(
        self,
        failure: str | None,
        *,
        resent: int,
        ignored: dict[str, int],
        doubts: list[str],
        commanded: bool,
        has_missed: bool,
    ) -> None:
        """Emit the final figures.

        `resent` and `ignored` count the jammer's own datagrams. If the emulator `has_missed`
        packets in either direction, a doubt says so, and the attempts cannot be called exact.
        """
        closed = Closed(
            returning=self.returning,
            failure=failure,
            reached=self.ended.reached,
            padding_bytes=self.link.padding_bytes,
            received_packets=self.receiving.counts.get("delivered_packets", 0),
            received_bytes=self.receiving.counts.get("delivered_bytes", 0),
            live=self._live_figures(resent, ignored),
            tunnel=self._tunnel_figures(),
            # What makes a run fail, such as a policy that hangs, also makes it late.
            notes=self._senders_notes() + ([] if failure or has_missed else self._lag_warning()),
            doubts=doubts,
            commanded=commanded,
        )
        self._emit(closed)

    @property
    def _most_lag_us(self) -> float:
        return max(self.link_lag_us, self.sending.lag.max or 0, self.receiving.lag.max or 0)

    @property
    def missed(self) -> int:
        """The datagrams and replies that the emulator itself has lost."""
        figures = self._tunnel_figures()
        return figures.missed_packets + figures.missed_replies if figures else 0

    @property
    def undeliverable(self) -> int:
        """What has crossed this link and was not handed over, as the system would not send it."""
        return self.receiving.counts.get("undeliverable_packets", 0)

    @property
    def _kept_up(self) -> bool:
        return self._most_lag_us <= _KEPT_UP_US and not self.missed

    def _lags(self) -> dict[str, Percentiles]:
        lags = {"feedback": self.sending.lag, "delivery": self.receiving.lag}
        return {name: Percentiles(lag.p50, lag.p99, lag.max) for name, lag in lags.items()}

    def _live_figures(self, resent: int, ignored: dict[str, int]) -> LiveFigures:
        reports = self.sending, self.receiving
        if elsewhere := sum(report.ignored for report in reports):
            ignored = ignored | {"at the sender or receiver": elsewhere}
        least = [report.lag.min for report in reports if report.lag.min is not None]
        return LiveFigures(
            stumps=self.receiving.counts.get("stumps", 0),
            stump_bytes=self.receiving.counts.get("stump_bytes", 0),
            lag_us=self._lags(),
            least_lag_us=min(least, default=None),
            clock_uncertainty_us=max(report.clock_uncertainty_us for report in reports),
            kept_up=self._kept_up,
            resent_datagrams=resent + sum(report.resent for report in reports),
            ignored_datagrams=ignored,
        )

    def _tunnel_figures(self) -> TunnelFigures | None:
        if not self._setup.tunnel:
            return None
        figures = msgspec.convert(self.sending.counts, TunnelFigures)
        # The sender reports its own limit, but `link.queue_limit` takes its place if it is set.
        if limit := self.link.rules.queue_limit:
            figures.queue_limit = limit.packets
        figures.dropped_packets += self._counts.dropped_packets
        if self.sending.final:  # these offers reached us after the link had stopped
            taken = self._counts.arrived_packets + self._counts.dropped_packets
            figures.cut_off_packets += self.offers - taken
        receipts = self.receiving.counts
        figures.dropped_replies += self.missed_replies + self.untimely_replies
        figures.dropped_replies += receipts.get("dropped_replies", 0)
        figures.missed_replies += self.missed_replies + receipts.get("missed_replies", 0)
        figures.undeliverable_packets = self.undeliverable
        return figures

    def _senders_notes(self) -> list[str]:
        """They come from the network, and will be shown on a terminal."""
        notes = (note[:_LONGEST_NOTE] for note in self.sending.notes[:_MOST_NOTES])
        return ["".join(filter(str.isprintable, note)) for note in notes]

    def _lag_warning(self) -> list[str]:
        if self._most_lag_us <= _KEPT_UP_US:
            return []
        return [
            f"the machine did not keep up: lag reached {show_seconds(self._most_lag_us / 1e6)}. "
            "The attempts are still exact, but they did not happen on time; to slow the link, "
            "lower link.rate or use longer packets"
        ]
