"""The sending end of a direction, in protocol version 2: it runs ahead of confirmation.

The jammer sends *news*: the arrivals and jams up to a link time, the *horizon*, that the wall
clock has reached. The sending end feeds them to a link of its own, which shows the policy one
turn at a time, exactly as in the simulator. It sends every decision up to the horizon without
waiting for an answer, so a round trip to the jammer is paid once a batch and not once a packet.
"""

from msgspec.structs import astuple

from emulator.endpoints.fragments import fragment_bytes
from emulator.endpoints.lag import LagMeter
from emulator.endpoints.payloads import Payloads
from emulator.endpoints.transmitter import Transmitter
from emulator.link.agenda import Upcoming
from emulator.link.journal import Fate
from emulator.link.link import DOOMED, SENDING, Decision, Link
from emulator.link.outcome import Outcome
from emulator.link.queue import MutableQueue
from emulator.link.settings import Rules
from emulator.link.timebase import NEVER
from emulator.runtime.clock import LinkClock
from emulator.supervision.supervisor import Supervisor
from emulator.wire import frames
from emulator.wire.peer import Handlers, Peer


class SendingEnd:
    """`lag` is given how late it learns of each jam."""

    drained = True

    def __init__(
        self,
        jammer: Peer,
        queue: MutableQueue,
        policy: Supervisor,
        payloads: Payloads,
        rules: Rules,
    ) -> None:
        self._jammer, self._policy, self._payloads = jammer, policy, payloads
        self.clock, self.lag = LinkClock(queue.timebase.per_ns), LagMeter()
        self._upcoming = Upcoming()
        self._link = Link(queue, rules, self._upcoming)
        self._ask_policy = policy.decide
        pace, fragment = self._link.pace, fragment_bytes(queue.timebase)
        self._transmitter = Transmitter(jammer, self.clock, payloads, pace, fragment)
        self._longest = max(queue.lengths, default=2**32)
        self._horizon = -1
        self._heard_at = 0  # the wall time at which the horizon came
        self._jams = 0
        self.handlers: Handlers = {
            frames.Arrived: self._on_arrived,
            frames.Labelled: self._on_arrived,
            frames.Jammed: self._on_jammed,
            frames.Horizon: self._on_horizon,
            frames.Turn: self._on_horizon,
        }

    def _on_arrived(self, news: frames.Arrived | frames.Labelled, now: int) -> None:
        if news.time <= self._horizon or news.size > self._longest:
            raise self._jammer.violation("news of an arrival is out of date, or too long")
        self._upcoming.arrivals.add(astuple(news))

    def _on_jammed(self, news: frames.Jammed, now: int) -> None:
        if not self._horizon < news.time <= news.end:
            raise self._jammer.violation("news of a jam is out of date, or ends before it starts")
        self._upcoming.jams.add((news.time, news.end))

    def _on_horizon(self, horizon: frames.Horizon | frames.Turn, now: int) -> None:
        if horizon.time < self._horizon:
            raise self._jammer.violation("the horizon has moved back")
        if horizon.time >= NEVER:
            raise self._jammer.violation("the horizon is beyond any link time")
        self._horizon, self._heard_at = horizon.time, now

    def poll(self, now: int) -> float:
        link = self._link
        if min(link.next_time, link.next_expiry) <= self._horizon:
            link.advance(self._horizon, self._decide)
            self._stop_ended_attempt()
            self._read_journal()
        due = self._transmitter.pace(now)
        behind = link.next_time <= self._horizon and not self._jammer.stream.congested
        return now if behind else due

    def _decide(self, time: int, outcome: Outcome) -> Decision | None:
        if self._transmitter.unsent:
            self._stop_ended_attempt()
        if self._jammer.stream.congested:
            return None  # an acknowledgement will wake us
        if (decision := self._ask_policy(time, outcome)) is not None:
            self._transmitter.send(time, decision)
        return decision

    def _stop_ended_attempt(self) -> None:
        if self._transmitter.unsent and self._link.state not in (SENDING, DOOMED):
            self._transmitter.stop(self._link.journal.attempts[-1].end)

    def _read_journal(self) -> None:
        journal, delivered = self._link.take_journal(), Fate.DELIVERED
        for attempt in journal.attempts:
            if attempt.fate is delivered:
                self._payloads.release(attempt.packet.serial)
        for serial in [*journal.dropped, *(loss.packet.serial for loss in journal.losses)]:
            self._payloads.release(serial)
        for time in journal.feedback:
            self.lag.add(self._heard_at - self.clock.wall_time(time))
        self._jams += len(journal.feedback)

    def finish(self, time: int) -> None:
        self._transmitter.stop(time)
        self._policy.close()

    def counts(self) -> dict[str, int]:
        heard = {"attempts": self._transmitter.attempts, "jams_heard": self._jams}
        return heard | self._payloads.counts()

    def notes(self) -> list[str]:
        return self._policy.notes()
