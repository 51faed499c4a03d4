"""The jammer's record of a live run: the link's events and the other roles' reports."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from emulator.errors import RunError
from emulator.model.link import Link
from emulator.model.units import show_seconds
from emulator.net.messages import Ready, Report
from emulator.record import summary
from emulator.record.directory import write_scenario, write_summary
from emulator.record.recorder import Counts, Recorder
from emulator.record.trace import DELIVERED
from emulator.scenario import plugins
from emulator.scenario.scenario import replaying
from emulator.scenario.setup import Setup

_KEPT_UP_US = 50_000
"""More than an ordinary hiccup of a shared machine."""
_QUEUES_SHOWN = 6
_TUNNEL_COUNTS = ("clients", "queue_limit", "dropped_packets", "refused_packets", "dropped_replies")


class Ledger:
    def __init__(self, setup: Setup, link: Link, folder: Path) -> None:
        self._setup, self._link, self._folder = setup, link, folder
        self.reports = {"sender": Report(), "receiver": Report()}
        self.link_lag_us = 0.0
        self.dropped_replies = 0
        self.jammed_on_command = False
        self._recorder: Recorder | None = None

    def open(self, sender: Ready) -> None:
        """Begin the record, under the policy that the sender says it runs."""
        own = self._setup.scenario.tables["policy"]["name"]
        name = plugins.short_name(sender.policy or "unknown")[:200]
        if name != plugins.short_name(own):
            # Its code is on the sender's machine; here it may only name a file of this folder.
            self._setup = self._setup.with_policy(plugins.anchor(name, self._folder))
        mode: summary.Mode = "tunnel" if self._setup.tunnel else "live"
        self._opening = summary.opening(self._setup, mode, sender.guarantee)
        self._write_scenario()
        write_summary(self._folder, self._opening)
        self._recorder = Recorder(self._setup.timebase, self._folder, keep=False)

    def _write_scenario(self, duration: int | None = None) -> None:
        scenario = self._setup.scenario
        if self._setup.tunnel or self.jammed_on_command:
            scenario = replaying(scenario, self._folder.absolute(), "arrivals", "jams")
        if duration is not None:
            scenario = scenario.replace({"run.duration": self._setup.timebase.exact(duration)})
        write_scenario(self._folder, scenario)

    def flush(self) -> None:
        journal = self._link.journal
        if self._recorder is not None and (
            journal.arrivals or journal.attempts or journal.jams[2:]
        ):
            self._recorder.drain(journal)

    def check_lag(self) -> None:
        limit = self._setup.max_lag
        if limit is not None and self._most_lag_us * 1000 * self._setup.timebase.per_ns > limit:
            raise RunError(
                f"lag reached {show_seconds(self._most_lag_us / 1e6)}, over run.max_lag "
                f"({self._setup.timebase.show(limit)}); lower link.rate, or raise run.max_lag"
            )

    @property
    def _most_lag_us(self) -> float:
        return max(self.link_lag_us, *(report.lag.max or 0 for report in self.reports.values()))

    @property
    def _kept_up(self) -> bool:
        return self._most_lag_us <= _KEPT_UP_US

    def _lags(self) -> dict[str, Any]:
        lags = {"feedback": self.reports["sender"].lag, "delivery": self.reports["receiver"].lag}
        return {
            name: {"p50": lag.p50, "p99": lag.p99, "max": lag.max} for name, lag in lags.items()
        }

    def _tunnel_counts(self) -> dict[str, int]:
        counts = self.reports["sender"].counts | self.reports["receiver"].counts
        counts["dropped_replies"] = counts.get("dropped_replies", 0) + self.dropped_replies
        return {name: counts.get(name, 0) for name in _TUNNEL_COUNTS} if self._setup.tunnel else {}

    def counters(self) -> dict[str, Any]:
        """The figures so far, as the link has them: the receipts trail by a moment."""
        journal, queue = self._link.journal, self._link.queue
        counts = self._recorder.counts if self._recorder else Counts()
        delivered = journal.attempts[DELIVERED::5]
        arrived_bytes = counts.arrived_bytes + sum(journal.arrivals[1::2])
        lengths = queue.lengths if 0 < len(queue.lengths) <= _QUEUES_SHOWN else queue.waiting
        return {
            "arrived_packets": self._link.arrived_packets,
            "arrived_bytes": arrived_bytes,
            "delivered_packets": self._link.delivered_packets,
            "delivered_bytes": arrived_bytes - queue.bytes,
            "queued_packets": self._link.arrived_packets - self._link.delivered_packets,
            "queued_bytes": queue.bytes,
            "jammed_attempts": counts.jammed_attempts + delivered.count(0),
            "jams": counts.jams + len(journal.jams) // 2,
            "queues": {length: queue.count(length) for length in lengths[-_QUEUES_SHOWN:]},
            "lag_us": self._lags(),
            "kept_up": self._kept_up,
        } | self._tunnel_counts()

    def check_receipts(self) -> None:
        on_link, receipts = self.counters(), self.reports["receiver"].counts
        for name in ("delivered_packets", "delivered_bytes"):
            if receipts.get(name) != on_link[name]:
                raise RunError(
                    f"the receiver counts {receipts.get(name)} {name}, the link {on_link[name]}"
                )

    def close(self, failure: str | None, resent: int, ignored: dict[str, int]) -> None:
        """Write the summary, if the run ever began."""
        recorder, link = self._recorder, self._link
        if recorder is None:
            return
        self._recorder = None
        recorder.drain(link.journal, last=True)
        recorder.close()
        reports, receipts = self.reports.values(), self.reports["receiver"].counts
        counts = replace(
            recorder.counts,
            delivered_packets=receipts.get("delivered_packets", 0),
            delivered_bytes=receipts.get("delivered_bytes", 0),
        )
        if elsewhere := sum(report.ignored for report in reports):
            ignored = ignored | {"at the sender or receiver": elsewhere}
        least = [report.lag.min for report in reports if report.lag.min is not None]
        fields = self._opening | summary.closing(link, counts, recorder.digest, failure)
        fields |= self._tunnel_counts() | {
            "notes": [*self._opening["notes"], *self._lag_warning()],
            "stumps": receipts.get("stumps", 0),
            "stump_bytes": receipts.get("stump_bytes", 0),
            "lag_us": self._lags(),
            "least_lag_us": min(least, default=None),
            "clock_uncertainty_us": max(report.clock_uncertainty_us for report in reports),
            "kept_up": self._kept_up,
            "resent_datagrams": resent + sum(report.resent for report in reports),
            "ignored_datagrams": ignored,
        }
        if self._setup.tunnel:
            self._write_scenario(
                link.duration if link.finished else link.now + link.timebase.per_ns
            )
        elif self.jammed_on_command:
            self._write_scenario()
        write_summary(self._folder, fields)

    def _lag_warning(self) -> list[str]:
        if self._kept_up:
            return []
        return [
            f"the machine did not keep up: lag reached {show_seconds(self._most_lag_us / 1e6)}. "
            "The attempts are still exact, but they did not happen on time; to slow the link, "
            "lower link.rate or use longer packets"
        ]
