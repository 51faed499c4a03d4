"""What the jammer knows of a direction: its link's counts, and the reports of its two ends."""

from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import structs

from emulator.errors import RunError
from emulator.link.counts import Counts
from emulator.link.history import END, LOSS_TIME, EventRows
from emulator.link.journal import Journal
from emulator.link.queue import Queue
from emulator.link.timebase import Timebase
from emulator.link.units import show_seconds
from emulator.results.summary import LiveFigures, Percentiles, TunnelFigures
from emulator.scenario.setup import Setup
from emulator.wire.messages import Totals

from .events import Closed, JammerEvent, Progressed

_KEPT_UP_US = 50_000
"""The most lag of a run that has kept up. It is more than a shared machine's ordinary hiccup."""
_RECEIPTS = ("delivered_packets", "delivered_bytes")
_QUEUES_SHOWN = 6
_MOST_NOTES = 4
_LONGEST_NOTE = 500
_EVENTS_PER_BATCH = 4096
"""On a fast link, recording a whole heartbeat's events at once would stall it."""


class Tally:
    """The figures of one direction, which it keeps up to date and emits for the record.

    It counts the link's events in batches, and holds the latest report of each end.
    """

    def __init__(
        self, setup: Setup, emit: Callable[[JammerEvent], None], *, returning: bool
    ) -> None:
        self._setup = setup
        self._emit = emit
        self._returning = returning
        self._arrival_columns = setup.arrival_columns
        self.counts = Counts()
        """Of the link's events, up to the latest `flush`."""
        self.sending = Totals()
        """The latest report of the sending end."""
        self.receiving = Totals()
        """The latest report of the receiving end."""
        self.link_lag_us = 0.0
        self.offers = 0
        """In a tunnel, how many datagrams the sending role has offered."""
        self.missed_replies = 0
        """Replies that the jammer dropped, since its stream to the sender was congested."""
        self.untimely_replies = 0
        """Replies that came while the link was not running."""
        self._last_departure = -1  # when an attempt last ended, or a packet was lost
        self._uncounted = Journal()

    def take_report(self, report: Totals, *, is_sending: bool) -> None:
        """Keep this direction's part of a report, from the role that sends or receives on it."""
        if self._returning:
            own = report.returning or Totals()
            report = structs.replace(report, lag=own.lag, counts=own.counts, notes=own.notes)
        if is_sending:
            self.sending = report
        else:
            self.receiving = report

    def add(self, journal: Journal) -> None:
        self._uncounted.extend(journal)
        if len(self._uncounted) >= _EVENTS_PER_BATCH:
            self.flush()

    def flush(self) -> None:
        """Count and emit the events that have come since the last time."""
        if len(self._uncounted):
            rows = EventRows.of(self._uncounted, self._arrival_columns, self._setup.rules.deadline)
            self._uncounted = Journal()
            self.counts.add(rows)
            last_end = rows.attempts[-1:, END].tolist()  # each is empty if there is none
            last_loss = rows.losses[-1:, LOSS_TIME].tolist()
            self._last_departure = max([self._last_departure, *last_end, *last_loss])
            self._emit(Progressed(self._returning, rows))

    @property
    def receipts(self) -> dict[str, int]:
        """What the receiver has last reported of the packets that it has handed over."""
        return {name: self.receiving.counts.get(name, 0) for name in _RECEIPTS}

    def counters(self, queue: Queue) -> dict[str, Any]:
        """The figures so far, as the link has them: the receipts trail by a moment."""
        self.flush()
        tunnel = self._tunnel_figures()
        has_few_lengths = 0 < len(queue.lengths) <= _QUEUES_SHOWN
        lengths = queue.lengths if has_few_lengths else queue.waiting
        return {
            **self.counts.as_dict(),
            "queues": {length: queue.count(length) for length in lengths[-_QUEUES_SHOWN:]},
            "lag_us": msgspec.to_builtins(self._lags()),
            "kept_up": self._kept_up,
            **(structs.asdict(tunnel) if tunnel else {}),
        }

    def was_idle_from(self, time: int, timebase: Timebase) -> bool:
        """Whether the queue has been empty ever since a time of that timebase."""
        ours = self._setup.timebase.ceil(time, timebase)
        return self._last_departure < ours and not self.counts.queued_packets

    def check_lag(self) -> None:
        limit = self._setup.max_lag
        timebase = self._setup.timebase
        if limit is not None and self._most_lag_us * 1000 * timebase.per_ns > limit:
            raise RunError(
                f"lag reached {show_seconds(self._most_lag_us / 1e6)}, over run.max_lag "
                f"({timebase.show(limit)}); lower link.rate, or raise run.max_lag"
            )

    def check_receipts(self) -> None:
        self.flush()
        on_link = self.counts.as_dict()
        receipts = self.receiving.counts
        for name in _RECEIPTS:
            if receipts.get(name) != on_link[name]:
                raise RunError(
                    f"the receiver counts {receipts.get(name)} {name}, the link {on_link[name]}"
                )

    def close(
        self,
        failure: str | None,
        *,
        reached: int,
        padding_bytes: int,
        resent: int,
        ignored: dict[str, int],
        doubts: list[str],
        commanded: bool,
        has_missed: bool,
    ) -> None:
        """Emit the final figures.

        Args:
            failure: Why the run failed, if it did.
            reached: The link time up to which all is settled.
            padding_bytes: What the link added to the packets that arrived.
            resent: How many of its own datagrams the jammer sent again.
            ignored: How many datagrams the jammer ignored, by cause.
            doubts: The warnings that the run may not have tested what was asked for.
            commanded: Whether a command has changed or jammed the link.
            has_missed: Whether the emulator has lost packets in either direction.
        """
        notes = self._senders_notes()
        # What makes a run fail, such as a policy that hangs, also makes it late. And if packets
        # were missed, a doubt says so, and the warning could not call the attempts exact.
        if not (failure or has_missed):
            notes += self._lag_warning()
        closed = Closed(
            returning=self._returning,
            failure=failure,
            reached=reached,
            padding_bytes=padding_bytes,
            received_packets=self.receiving.counts.get("delivered_packets", 0),
            received_bytes=self.receiving.counts.get("delivered_bytes", 0),
            live=self._live_figures(resent, ignored),
            tunnel=self._tunnel_figures(),
            notes=notes,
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
        """How many packets crossed this link, but the system would not send them on."""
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
        if limit := self._setup.rules.queue_limit:
            figures.queue_limit = limit.packets
        figures.dropped_packets += self.counts.dropped_packets
        if self.sending.final:  # these offers reached us after the link had stopped
            taken = self.counts.arrived_packets + self.counts.dropped_packets
            figures.cut_off_packets += self.offers - taken
        receipts = self.receiving.counts
        figures.dropped_replies += self.missed_replies + self.untimely_replies
        figures.dropped_replies += receipts.get("dropped_replies", 0)
        figures.missed_replies += self.missed_replies + receipts.get("missed_replies", 0)
        figures.undeliverable_packets = self.undeliverable
        return figures

    def _senders_notes(self) -> list[str]:
        """The sending end's notes, made safe for a terminal, since they come from the network."""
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
