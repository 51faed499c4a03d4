"""The sending end of a direction. It runs ahead of confirmation.

The jammer sends *news*: the arrivals, jams and rates up to a link time, the *horizon*, that the
wall clock has reached. The sending end feeds them to a link of its own, which shows the policy
one turn at a time, exactly as in the simulator. It sends every decision up to the horizon at
once, so a round trip to the jammer is paid once a batch and not once a packet.
"""

import math

from emulator import limits
from emulator.endpoints.lag import LagMeter
from emulator.endpoints.payloads import Payloads
from emulator.endpoints.transmitter import Choice, Transmitter, fragment_bytes
from emulator.link.agenda import Upcoming
from emulator.link.journal import Fate, Journal
from emulator.link.link import Decision, Link, Outcome
from emulator.link.narrated import NarratedLink
from emulator.link.packet import Packet
from emulator.link.queue import MutableQueue
from emulator.link.settings import Rules
from emulator.link.story import Voice
from emulator.runtime.clock import LinkClock
from emulator.supervision.supervisor import Supervisor
from emulator.wire.batch import News
from emulator.wire.peer import Handlers, Peer

_BYTES_PER_POLL = 2**17
"""After this many it sends what it has, so that the jammer can work on them meanwhile."""


class SendingEnd:
    """Runs the policy on a private copy of the link, and sends its decisions to the jammer.

    Its `lag` measures how late it learns of each jam.

    Args:
        voice: Is told what this end sees, if the user has asked for events.
    """

    drained = True
    punctual_at = math.inf

    def __init__(
        self,
        jammer: Peer,
        clock: LinkClock,
        queue: MutableQueue,
        policy: Supervisor,
        payloads: Payloads,
        rules: Rules,
        voice: Voice | None = None,
    ) -> None:
        self._jammer = jammer
        self._policy = policy
        self._payloads = payloads
        self.clock = clock
        self.lag = LagMeter()
        if voice is None:
            link = Link(queue, rules, Upcoming())
        else:
            link = NarratedLink(queue, rules, Upcoming(), voice=voice, is_senders=True)
        self._link = link
        fragment = fragment_bytes(queue.timebase)
        self._transmitter = Transmitter(jammer, clock, payloads, link.pace, fragment)
        self._longest = max(queue.lengths, default=limits.PACKET_BYTES)
        self._horizon = -1
        self._heard_at = 0  # the wall time at which the horizon came
        self._jams = 0
        self._ask_policy = policy.decide
        self._turns: list[Choice] = []  # of the present poll
        self._room = 0  # the bytes that the present poll may still send
        self.handlers: Handlers = {News: self._on_news}

    def _on_news(self, news: News, now: int) -> None:
        violation = self._jammer.violation
        upcoming = self._link.upcoming
        earliest = self._horizon + 1
        latest = self.clock.furthest_link_time(now)
        for arrival in news.arrivals:
            # After its time and size, an arrival has both a deadline and a priority, or neither.
            fits = 0 <= arrival[1] <= self._longest and len(arrival) != 3
            if not (fits and earliest <= arrival[0] <= latest):
                raise violation("news of an arrival is out of date, too early, or too long")
            earliest = arrival[0]
        upcoming.arrivals.extend(news.arrivals)
        for start, end in news.jams:
            if not self._horizon < start <= end <= latest:
                raise violation("news of a jam is out of date, too early, or ends before it starts")
            upcoming.jams.add((start, end))
        for change in news.rates:
            if not self._horizon < change[0] <= latest:
                raise violation("news of a change of rate is out of date, or too early")
            upcoming.rates.add(change)
        if news.horizon is not None:
            if not self._horizon <= news.horizon <= latest:
                raise violation("the horizon has moved back, or beyond the wall clock")
            self._horizon = news.horizon
            self._heard_at = now

    def poll(self, now: int) -> float:
        link = self._link
        stream = self._jammer.stream
        # While the stream is congested, an acknowledgement will wake us.
        if stream.congested or min(self._next_time, link.next_expiry) > self._horizon:
            return self._transmitter.send(now)
        self._turns = []
        self._room = _BYTES_PER_POLL
        link.advance(self._horizon, self._decide)
        journal = link.take_journal()
        crossed = [attempt.crossed for attempt in journal.attempts]
        due = self._transmitter.send(now, self._turns, crossed)
        self._take_note(journal)
        has_more_to_do = self._next_time <= self._horizon and not stream.congested
        return now if has_more_to_do else due

    @property
    def _next_time(self) -> int:
        return min(self._link.next_time, self._link.upcoming.rates.next_time)

    def _decide(self, time: int, outcome: Outcome) -> Decision | None:
        """Ask the policy, and keep its decision for sending. None puts the turn off."""
        if self._room <= 0:
            return None
        decision = self._ask_policy(time, outcome)
        if decision is None:
            return None
        self._turns.append((time, decision))
        if type(decision) is Packet:
            self._room -= decision.length
        return decision

    def _take_note(self, journal: Journal) -> None:
        """Release the bytes of the packets that are gone, and measure the lag of any jams."""
        delivered = Fate.DELIVERED
        gone = [attempt.packet.serial for attempt in journal.attempts if attempt.fate is delivered]
        gone += [loss.packet.serial for loss in journal.losses]
        self._payloads.release(gone + journal.dropped)
        if journal.feedback:
            self._hear_of_jams(journal.feedback, self._heard_at)

    def _hear_of_jams(self, times: list[int], now: int) -> None:
        self.lag.add(self.clock.lags(times, now))
        self._jams += len(times)

    def finish(self, time: int) -> None:
        link = self._link
        while link.busy and link.upcoming.rates.next_time <= self._horizon:
            link.advance(self._horizon, lambda *_: None)  # what has crossed depends on the rates
        self._transmitter.finish(time)
        self._policy.close()
        self._payloads.close()

    def counts(self) -> dict[str, int]:
        heard = {"attempts": self._transmitter.attempts, "jams_heard": self._jams}
        return heard | self._payloads.counts()

    def notes(self) -> list[str]:
        return self._policy.notes()
