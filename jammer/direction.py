"""The middle of a direction: the jammer's link, between a sending and a receiving end.

Each call of `catch_up` does three things.

1. It takes the events that have fallen due, up to a new *horizon*, and gives them to
   the jammer's link and, as news, to the sender.
2. It plays the sender's decisions through that link, as far as they have come. The link trails
   the horizon by about a round trip, and is the one authority on what happened.
3. It passes the bytes of the attempts on to the receiver, with what the path does to each.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from emulator.endpoints.transmitter import fragment_bytes
from emulator.endpoints.turn_taking import TurnAnnouncer
from emulator.link.adversary import Watcher
from emulator.link.agenda import Event, Upcoming
from emulator.link.journal import EndedAttempt
from emulator.link.link import DECIDING, DOOMED, Decide
from emulator.link.story import Story
from emulator.link.timebase import NEVER
from emulator.results.doubts import EndedDirection
from emulator.scenario.setup import Setup
from emulator.wire.batch import Decisions, News
from emulator.wire.peer import Peer

from .announcer import Announcer
from .events import JammerEvent
from .forwarder import Forwarder
from .referee import Referee
from .tally import Tally

_EVENTS_PER_CALL = 2048
"""The most arrivals that one `catch_up` takes, and likewise jams and changes of rate."""
_LEAD_BYTES = 2**24
_LEAD_PACKETS = 2**14
"""The most that the horizon may be ahead of the link, which bounds the decisions held here."""


class Direction:
    """One direction of the link in the jammer: its link, its path, and the tally of both.

    It can take arrivals and give counters from the beginning. It can run once `connect` has given
    it its two roles. All times are link times, in this direction's own ticks.

    Args:
        setup: This direction's part of the scenario.
        upcoming: The events that have not fallen due.
        watcher: Shows each decision to the adaptive adversary, if there is one.
        emit: Takes what is to be recorded.
        story: Is told the link's events, if the user has asked for them.
        returning: Whether this is the return link, on which the receiver sends.
    """

    def __init__(
        self,
        setup: Setup,
        upcoming: Upcoming,
        watcher: Watcher | None,
        emit: Callable[[JammerEvent], None],
        story: Story | None,
        *,
        returning: bool,
    ) -> None:
        self.setup = setup
        self.timebase = setup.timebase
        self.upcoming = upcoming
        self.link = setup.new_link(Upcoming(), story)
        self.path = setup.new_path()
        self.tally = Tally(setup, emit, returning=returning)
        self.sender_name = "receiver" if returning else "sender"
        self.receiver_name = "sender" if returning else "receiver"
        self.horizon = -1
        self.has_jams = upcoming.jams.next_time != NEVER
        self.attempts = 0
        """How many have ended."""
        self.just_jammed = False
        """Whether the latest `catch_up` had a jam for the sender to learn of."""
        self._watcher = watcher
        self._returning = returning
        shortest = min(self.link.queue.lengths, default=NEVER)
        self._most_lead = self.link.pace.time_to_send(min(_LEAD_BYTES, _LEAD_PACKETS * shortest))

    def connect(self, peers: Mapping[str, Peer]) -> None:
        """Join the link to its two roles, once each has agreed on a version of the protocol."""
        link = self.link
        sender = self._sender = peers[self.sender_name]
        receiver = self._receiver = peers[self.receiver_name]
        self._forwarder = Forwarder(sender, receiver, link.pace, fragment_bytes(link.timebase))
        self._referee = Referee(sender, link.queue, self._forwarder.begin)
        self._decide: Decide = self._referee.decide
        if self._watcher is not None:
            self._decide = self._watcher.watch(self._decide, link, returning=self._returning)
        self._announcer = (
            TurnAnnouncer(sender, link)
            if sender.version == 1
            else Announcer(sender, link, in_turns=self._watcher is not None)
        )
        sender.handlers[Decisions] = self._referee.take

    @property
    def next_event(self) -> int:
        """The time of the first event that the link has not taken."""
        change = self.upcoming.rates.next_time if self.link.busy else NEVER
        return min(self.link.next_time, self.upcoming.next_time, change)

    @property
    def reached(self) -> int:
        """The time up to which all is settled."""
        return max(min(self.horizon, self.next_event - 1), self.link.now, 0)

    @property
    def announced(self) -> int:
        """The latest time that the sender has been told of, or that the link has reached."""
        return max(self._announcer.horizon, self.link.now)

    @property
    def blocked(self) -> bool:
        """Whether it can go no further until a peer has answered."""
        return self.link.state is DECIDING or self._congested

    @property
    def _congested(self) -> bool:
        return self._sender.stream.congested or self._receiver.stream.congested

    @property
    def next_time(self) -> int:
        """When `catch_up` next has something to do, unless it is `blocked`."""
        link = self.link
        return min(self.next_event, self._forwarder.next_time, link.next_expiry, link.duration)

    @property
    def next_urgent_jam(self) -> int:
        """The time of the next jam, or NEVER while the link has still to take an earlier one.

        In that case the sender has not answered the earlier jam either. Later ones can go in the
        next batch of news, where a wake-up for each would slow a fast link.
        """
        return self.upcoming.jams.next_time if self.link.upcoming.jams.next_time == NEVER else NEVER

    @property
    def over(self) -> bool:
        return self.horizon >= self.link.duration and self.link.finished

    @property
    def drained(self) -> bool:
        """Whether the receiver has been sent every attempt that has ended."""
        return self._forwarder.drained

    def catch_up(self, time: int) -> None:
        """Go as far towards `time`, which the wall clock has reached, as can be done at once."""
        if self._congested:
            return
        link = self.link
        fresh = self._take_due(min(time, link.duration, self.next_event + self._most_lead))
        link.advance(self.horizon, self._decide)
        journal = link.take_journal()
        settled = link.next_time - 1
        if settled >= self.horizon:
            self._referee.check_none_left()
        self._announcer.announce(fresh, journal)
        reached = min(self.horizon, settled)
        self.path.take(journal, reached)
        self._forward(journal.attempts, reached)
        self.attempts += len(journal.attempts)
        self.just_jammed = bool(journal.feedback)
        self.tally.add(journal)

    def _take_due(self, time: int) -> News:
        """Move the horizon towards `time`, and the events up to it into the link."""
        upcoming = self.upcoming
        if upcoming.next_time > time and upcoming.rates.next_time > time:
            self.horizon = max(self.horizon, time)
            return News(self.horizon)
        taken = []
        for ahead, due in zip(upcoming.agendas, self.link.upcoming.agendas, strict=True):
            events = ahead.take(time, _EVENTS_PER_CALL)
            due.extend(events)
            taken.append(events)
            time = min(time, ahead.next_time - 1)  # stop short of any that were left
        self.horizon = max(self.horizon, time)
        arrivals, jams, rates = taken
        return News(self.horizon, arrivals, jams, rates=rates)

    def _forward(self, ended: list[EndedAttempt], time: int) -> None:
        # Nothing crosses of an attempt that started during a jam.
        reached = None if self.link.state is DOOMED else time
        self._forwarder.release(ended, reached, self._referee.open_upload)

    def add_arrivals(self, arrivals: Sequence[Event]) -> None:
        """Add a tunnel's arrivals, which are in order and later than `announced`.

        They may lie within the horizon, which then moves back to just before the first.
        """
        self.tally.offers += len(arrivals)
        self.upcoming.arrivals.extend(arrivals)
        if arrivals:
            self.horizon = min(self.horizon, arrivals[0][0] - 1)

    def end_jams(self, time: int) -> None:
        """Cut short the jams that are on at `time`, which is beyond the horizon."""
        self.upcoming.jams.cut_short(time)
        self.link.end_jams(time)
        self._announcer.end_jams(time)

    def change(self, time: int, values: Mapping[str, Any], *, restores: bool) -> None:
        """Change settings at a time beyond the horizon.

        `restores` is whether the values are the scenario's own, which a reset is putting back.
        """
        for name, value in values.items():
            if name == "rate":
                self.upcoming.rates.add((time, value))
            else:
                if not self.path.active:
                    self.tally.flush()  # a batch is counted either with handovers or without
                self.path.change(time, name, value, restores=restores)

    def counters(self) -> dict[str, Any]:
        return self.tally.counters(self.link.queue)

    @property
    def policy_reorders(self) -> bool:
        """Whether packets have been delivered out of order, and the path was not the cause."""
        return self.tally.counts.reordered_packets > 0 and not self.path.has_reordered

    def seconds_past_end(self, time: int) -> float:
        return (time - self.link.duration) / self.timebase.per_second

    def finish(self) -> None:
        """The sender has made its final report, so all of its bytes must be here."""
        self._referee.open_upload = None
        self._forward([], self.link.duration)

    def settle(self) -> EndedDirection:
        """The run is over, or has failed: count the link's last events."""
        journal = self.link.take_journal()  # an error may have cut `catch_up` short
        self.path.take(journal, 0)
        self.path.close(journal)
        self.tally.add(journal)
        self.tally.flush()
        return EndedDirection(self.setup, self.path, self.tally.counts, self.reached)
