"""The sending end of a direction, in protocol version 2: it runs ahead of confirmation.

The jammer sends *news*: the arrivals and jams up to a link time, the *horizon*, that the wall
clock has reached. The sending end feeds them to a link of its own, which shows the policy one
turn at a time, exactly as in the simulator. It sends every decision up to the horizon without
waiting for an answer, so a round trip to the jammer is paid once a batch and not once a packet.
"""

from emulator.direction.fragments import fragment_bytes
from emulator.direction.payloads import Payloads
from emulator.direction.transmitter import Transmitter
from emulator.model.agenda import Upcoming
from emulator.model.journal import Fate
from emulator.model.link import SENDING, Decision, Link
from emulator.model.queue import MutableQueue
from emulator.model.rules import Rules
from emulator.model.scheduler import ChosenPolicy, Scheduler
from emulator.net import frames
from emulator.net.clock import LinkClock
from emulator.net.lag import LagMeter
from emulator.net.peer import Handlers, Peer


class SendingEnd:
    """`lag` is given how late it learns of each jam."""

    def __init__(
        self,
        jammer: Peer,
        clock: LinkClock,
        lag: LagMeter,
        queue: MutableQueue,
        policy: ChosenPolicy,
        payloads: Payloads,
        rules: Rules,
    ) -> None:
        self._jammer, self._clock, self._lag, self._payloads = jammer, clock, lag, payloads
        self._upcoming = Upcoming()
        self._link = Link(queue, rules, self._upcoming)
        self._ask_policy = Scheduler(policy, queue).decide
        per_byte, fragment = queue.timebase.per_sent_byte, fragment_bytes(queue.timebase)
        self._transmitter = Transmitter(jammer, clock, payloads, per_byte, fragment)
        self._longest = max(queue.lengths, default=2**32)
        self._horizon = -1
        self._heard_at = 0  # the wall time at which the horizon came
        self._jams = 0
        self.handlers: Handlers = {
            frames.Arrived: self._on_arrived,
            frames.Jammed: self._on_jammed,
            frames.Horizon: self._on_horizon,
            frames.Turn: self._on_horizon,
        }

    def _on_arrived(self, news: frames.Arrived, now: int) -> None:
        if news.time <= self._horizon or news.size > self._longest:
            raise self._jammer.violation("news of an arrival is out of date, or too long")
        self._upcoming.arrivals.add((news.time, news.size))

    def _on_jammed(self, news: frames.Jammed, now: int) -> None:
        if not self._horizon < news.time <= news.end:
            raise self._jammer.violation("news of a jam is out of date, or ends before it starts")
        self._upcoming.jams.add((news.time, news.end))

    def _on_horizon(self, horizon: frames.Horizon | frames.Turn, now: int) -> None:
        if horizon.time < self._horizon:
            raise self._jammer.violation("the horizon has moved back")
        self._horizon, self._heard_at = horizon.time, now

    def poll(self, now: int) -> float:
        link = self._link
        if link.next_time <= self._horizon:
            link.advance(self._horizon, self._decide)
            self._stop_ended_attempt()
            self._read_journal()
        due = self._transmitter.pace(now)
        behind = link.next_time <= self._horizon and not self._jammer.stream.congested
        return now if behind else due

    def _decide(self, time: int, delivered: bool, new_phase: bool) -> Decision | None:
        if self._transmitter.unsent:
            self._stop_ended_attempt()
        if self._jammer.stream.congested:
            return None  # an acknowledgement will wake us
        decision = self._ask_policy(time, delivered, new_phase)
        self._transmitter.send(time, decision)
        return decision

    def _stop_ended_attempt(self) -> None:
        if self._transmitter.unsent and self._link.state is not SENDING:
            self._transmitter.stop(self._link.journal.attempts[-1].end)

    def _read_journal(self) -> None:
        journal, delivered = self._link.take_journal(), Fate.DELIVERED
        for attempt in journal.attempts:
            if attempt.fate is delivered:
                self._payloads.release(attempt.packet)
        for time in journal.feedback:
            self._lag.add(self._heard_at - self._clock.wall_time(time))
        self._jams += len(journal.feedback)

    def finish(self, time: int) -> None:
        self._transmitter.stop(time)

    def counts(self) -> dict[str, int]:
        return {"attempts": self._transmitter.attempts, "jams_heard": self._jams}
