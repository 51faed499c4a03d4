"""The jammer: it gathers the other two roles, runs the link, and closes the run.

    GATHERING  Each role that joins is told the terms, and answers that it is ready.
    STARTING   Both are ready. The record is opened, before the clock starts.
    RUNNING    The link follows the wall clock (`paced_link.py`).
    ENDING     The link has stopped. Each role is told so once it has been sent all its bytes,
               and answers with its final report.
    DONE       The receipts agree with the link, and both roles have been told goodbye.

It does no I/O. Datagrams leave through `outbox`, and what is to be recorded through `events`.
"""

import enum
import math
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from emulator.errors import InputError, JamlinkError, RunError
from emulator.plural import counted
from emulator.runtime.address import SocketAddress
from emulator.runtime.role import Role, RoleHost
from emulator.scenario.setup import Setup
from emulator.wire.batch import Offers, Replies
from emulator.wire.datagram import Envelope, Kind
from emulator.wire.heartbeat import Heartbeat
from emulator.wire.messages import End, Ready, Start, Stop, Totals
from emulator.wire.peer import Peer

from .clear_replies import ReplyDelay
from .commands import CommandHandler, Commands
from .direction import Direction
from .events import JammerEvent, Opened
from .paced_link import PacedLink
from .port import Port
from .steering import Answer, Request, Steering
from .tally import Tally
from .terms import terms_for
from .whole_run import counters_of, doubts_of

_LEAD_NS = 5_000_000
"""From the word to start until link time 0."""
_LARGEST_DATAGRAM = 65_535
_HEARTBEATS_PER_PROGRESS_LINE = 25


class JammerStage(enum.Enum):
    GATHERING = enum.auto()
    STARTING = enum.auto()
    RUNNING = enum.auto()
    ENDING = enum.auto()
    DONE = enum.auto()


_STATES = {
    JammerStage.GATHERING: "waiting",
    JammerStage.STARTING: "waiting",
    JammerStage.RUNNING: "running",
    JammerStage.ENDING: "ending",
    JammerStage.DONE: "ended",
}
"""As the counters name them."""
_ENDS = (("sender", "receiver"), ("receiver", "sender"))
"""Who sends and who receives, on the forward link and on the return link."""


def _require(rules: list[str], roles: dict[str, Ready]) -> None:
    for name, ready in roles.items():
        if unknown := ready.lacks(rules):
            raise InputError(
                f"this run needs rules that the {name} lacks in protocol version "
                f"{ready.protocol}: {', '.join(unknown)}; upgrade it"
            )


class Jammer(Role):
    """Runs one scenario.

    Args:
        is_trusted: Tells whether an address may join the run or command it.
        stoppable: Whether a stop before the scenario's end is a normal end, as in a tunnel.
    """

    name = "jammer"

    def __init__(
        self,
        host: RoleHost,
        envelope: Envelope,
        setup: Setup,
        is_trusted: Callable[[SocketAddress], bool | None] = lambda source: True,
        *,
        stoppable: bool = False,
    ) -> None:
        super().__init__()
        self._is_stoppable = stoppable or setup.tunnel
        self.stage = JammerStage.GATHERING
        self.events: deque[JammerEvent] = deque()
        self._host, self._setup, self._version = host, setup, host.version
        self._upcoming = setup.new_upcoming()
        self._watcher = setup.new_watcher(self._upcoming[0])
        self._tallies = [
            Tally(one, self.events.append, host.story, returning=one is not setup)
            for one in setup.directions
        ]
        with_effects: dict[str, CommandHandler] = {
            "jam": partial(self._steer, Steering.jam),
            "clear": partial(self._steer, Steering.clear),
            "set": partial(self._steer, Steering.set),
            "reset": partial(self._steer, Steering.reset),
            "stop": self._stop,
        }
        commands = Commands(self._counters, with_effects)
        self._port = Port(
            host,
            envelope,
            self._post,
            on_join=self._on_join,
            on_control=commands.answer,
            is_trusted=is_trusted,
        )
        self._peers: dict[str, Peer] = {}
        self._ready: dict[str, Ready] = {}
        self._told_to_end: set[str] = set()
        self._paced: PacedLink | None = None
        self._steering: Steering | None = None
        self._reply_delay = ReplyDelay(setup)
        self._latest_offer = [0, 0]  # its arrival time, for each direction
        self._stopped_early = self._interrupted = self._warned_of_order = False
        self._heartbeat, self._heartbeats = Heartbeat(), 0

    @property
    def finished(self) -> bool:
        return self.stage is JammerStage.DONE

    def _post(self, data: bytes, address: SocketAddress) -> None:
        self.outbox.append((data, address))

    def receive(self, data: bytes, source: SocketAddress, now: int) -> None:
        if self.stage is not JammerStage.DONE:
            self._port.receive(data, source, now)

    def poll(self, now: int) -> float:
        self.punctual_at = math.inf
        deadline = self._proceed(now)
        if self._heartbeat.is_due(now):
            self._on_heartbeat(now)
        for peer in self._by_urgency():
            deadline = min(deadline, peer.stream.flush(now))
        return min(deadline, self._heartbeat.deadline)

    def _by_urgency(self) -> Iterable[Peer]:
        """The peer that a datagram wakes can hold up the next one, so news of a jam goes first."""
        if self._paced and self._paced.directions[0].just_jammed:
            return self._peers["sender"], self._peers["receiver"]
        return self._peers.values()

    def _proceed(self, now: int) -> float:
        """Do the work of the present stage, and move to the next if it is complete."""
        match self.stage, self._paced:
            case JammerStage.RUNNING, PacedLink() as paced:
                deadline = paced.run(now)
                if not paced.over:
                    self.punctual_at = paced.punctual_at
                    return deadline
                self.stage = JammerStage.ENDING
                return now
            case JammerStage.GATHERING, _ if len(self._ready) == 2:
                senders = [self._ready[name] for name, _ in _ENDS[: len(self._tallies)]]
                self.events.append(Opened(senders))
                self.stage = JammerStage.STARTING
                return now
            case JammerStage.STARTING, _:
                self._start(now)
                return now
            case JammerStage.ENDING, PacedLink() as paced:
                self._end(paced, now)
        return math.inf

    def _on_heartbeat(self, now: int) -> None:
        for peer in self._peers.values():
            peer.check_alive()
        if self._paced is None:
            return
        for tally in self._tallies:
            tally.flush()
        self._check_lag(self._paced)
        self._check_order()
        if self._is_stoppable and self._steering is not None:  # such a link may run for days
            self._steering.keep_up(min(self._paced.clock.link_time(now), self._paced.duration))
        self._heartbeats += 1
        if self._heartbeats % _HEARTBEATS_PER_PROGRESS_LINE == 0:
            counts = self._counters({}, now)
            self._host.say(
                f"link time {counts['link_time_s']:.0f} s: "
                f"{counted(counts['delivered_packets'], 'packet')} delivered, "
                f"{counts['queued_packets']:,} queued, {counted(counts['jams'], 'jam')}"
            )

    def _check_lag(self, paced: PacedLink) -> None:
        for tally in self._tallies:
            tally.link_lag_us = paced.most_lag_ns / 1000
            tally.check_lag()

    def _check_order(self) -> None:
        reorders = self._setup.tunnel and any(tally.reorders for tally in self._tallies)
        if reorders and not self._warned_of_order:
            self._warned_of_order = True
            self._host.warn("the policy reorders packets; --policy fifo keeps them in order")

    # Gathering and starting

    def _on_join(self, peer: Peer) -> None:
        self._peers[peer.name] = peer
        peer.handlers[Ready] = partial(self._on_ready, peer)
        peer.handlers[Totals] = partial(self._on_report, peer)
        peer.handlers[Stop] = lambda _, now: self._on_stop(now)
        index = int(peer.name == "receiver")  # of the direction on which it would send
        if self._setup.tunnel and index < len(self._tallies):
            peer.handlers[Offers] = partial(self._on_offers, peer, index)
        elif self._setup.tunnel:
            peer.handlers[Replies] = self._on_replies
        peer.tell(terms_for(peer.name, self._setup, self._host))

    def _on_ready(self, peer: Peer, ready: Ready, now: int) -> None:
        if not 1 <= ready.protocol <= self._version:
            raise peer.violation(f"it chose version {ready.protocol}, which was not offered")
        _require(self._setup.needed_rules, {peer.name: ready})
        del peer.handlers[Ready]
        peer.agree(ready)
        self._ready[peer.name] = ready
        if len(self._ready) == 1:
            self._host.say(f"waiting for the {'sender' if peer.name != 'sender' else 'receiver'}")

    def _start(self, now: int) -> None:
        setup, sender, receiver = self._setup, self._peers["sender"], self._peers["receiver"]
        self._peers = {"receiver": receiver, "sender": sender}  # a delivery is sent first
        for peer in self._peers.values():
            peer.tell(Start(now + _LEAD_NS))
        directions = [
            Direction(tally, upcoming, self._watcher, *(self._peers[name] for name in ends))
            for tally, upcoming, ends in zip(self._tallies, self._upcoming, _ENDS, strict=False)
        ]
        self._paced = PacedLink(directions, now + _LEAD_NS, adaptive=self._watcher is not None)
        require = partial(_require, roles=self._ready)
        self._steering = Steering(
            setup, self._paced, self._reply_delay, require, self.events.append
        )
        self.stage = JammerStage.RUNNING
        self._host.tell_launcher(begins_in_s=_LEAD_NS / 1e9)
        length = f"for {setup.timebase.show(setup.duration)}" if setup.duration else "until stopped"
        self._host.say(f"running {length}, with seed {setup.seed}")

    # A tunnel's traffic

    def _on_offers(self, sender: Peer, index: int, offers: Offers, now: int) -> None:
        """A datagram arrives when the sender's kernel got it, if the link can still allow that."""
        lengths, paced = self._setup.directions[index].lengths, self._paced
        longest, arrivals = lengths[-1] if lengths else _LARGEST_DATAGRAM, []
        earliest, present = paced.open_span(paced.directions[index], now) if paced else (0, 0)
        earliest = max(earliest, self._latest_offer[index])
        if paced and self.stage is JammerStage.ENDING:  # a role may have made its final report
            earliest = max(earliest, paced.directions[index].link.duration + 1)
        for serial, offer in enumerate(offers.records, self._tallies[index].offers):
            if offer.size > longest:
                raise sender.violation(f"an offer of {offer.size} bytes is too long")
            time = offer.time
            earliest = max(earliest, present if time is None or time > present else time)
            arrivals.append((earliest, offer.size))
            if offer.spared:
                self._tallies[index].path.spare(serial)
        self._latest_offer[index] = earliest
        self._tallies[index].offers += len(arrivals)
        self._upcoming[index].arrivals.extend(arrivals)
        if paced and arrivals:
            paced.directions[index].reopen(arrivals[0][0])

    def _on_replies(self, replies: Replies, now: int) -> None:
        sender = self._peers.get("sender")
        if not (self._paced and sender) or "sender" in self._told_to_end:
            self._tallies[0].untimely_replies += len(replies.records)
            return
        if sender.stream.congested:
            self._tallies[0].missed_replies += len(replies.records)
            return
        self._reply_delay.stamp(replies, self._paced.clock.link_time(now))
        sender.send(replies)

    # Ending

    def _on_report(self, peer: Peer, report: Totals, now: int) -> None:
        if report.final and peer.name not in self._told_to_end:
            raise peer.violation("a final report before the end")
        for tally in self._tallies:
            tally.take_report(peer.name, report)

    def _end(self, paced: PacedLink, now: int) -> None:
        for direction in paced.directions:
            direction.catch_up(direction.link.duration)  # late bytes may have come
            if direction.tally.sending.final:
                direction.finish()
        for peer in self._peers.values():
            has_all = all(one.drained for one in paced.directions if one.receiver is peer)
            if has_all and peer.name not in self._told_to_end:
                self._told_to_end.add(peer.name)
                peer.tell(End(paced.duration))
        if self._tallies[0].sending.final and self._tallies[0].receiving.final:
            self._conclude(paced, now)

    def _conclude(self, paced: PacedLink, now: int) -> None:
        for tally in self._tallies:
            tally.check_receipts()
        self._check_lag(paced)
        self._check_order()
        if self._stopped_early and not self._is_stoppable:
            reached = self._setup.timebase.show(paced.duration)
            raise RunError(f"the run was stopped at link time {reached}")
        self._close(None)
        self._host.tell_launcher(counters=self._counters({"large": True}, now))

    def abort(self, error: JamlinkError) -> None:
        self._close(error)

    def _close(self, error: JamlinkError | None) -> None:
        self.stage = JammerStage.DONE
        for peer in self._peers.values():
            peer.close(error)
        resent = sum(peer.stream.resent for peer in self._peers.values())
        for index, tally in enumerate(self._tallies):
            tally.settle(self._paced.directions[index].reached if self._paced else 0)
        was_steered = self._steering is not None and self._steering.has_steered
        doubts = doubts_of(self._tallies, self._steering, is_complete=error is None)
        for tally in reversed(self._tallies):
            is_forward = not tally.returning
            tally.close(
                str(error) if error else None,
                resent=resent,
                ignored=dict(self._port.ignored),
                doubts=doubts if is_forward else [],
                commanded=(was_steered or self._stopped_early) and is_forward,
                has_missed=any(one.missed for one in self._tallies),
            )

    # Commands

    def _running(self) -> PacedLink:
        if self._paced is None:
            raise RunError("the link is not running")
        return self._paced

    def _seconds(self, time: int) -> dict[str, Any]:
        return {"link_time_s": time / self._setup.timebase.per_second}

    def _counters(self, request: dict[str, Any], now: int) -> dict[str, Any]:
        time = 0
        if paced := self._paced:
            time = min(paced.clock.link_time(now), paced.next_event, paced.duration)
        counters = {"state": _STATES[self.stage]} | self._seconds(max(time, 0))
        counters |= counters_of(self._tallies, large=bool(request.get("large")))
        if request.get("receipts"):
            counters["receipts"] = [tally.receipts for tally in self._tallies]
            for peer in self._peers.values():  # each then reports, in time for the next request
                peer.transmit(Kind.PING, 0, 0, b"")
        if self.stage is JammerStage.GATHERING:
            counters["waiting_for"] = [name for name in _ENDS[0] if name not in self._ready]
        return counters

    def _steer(
        self, steer: Callable[[Steering, Request, int], Answer], request: Request, now: int
    ) -> Answer:
        if self._steering is None:
            raise RunError("the link is not running")
        return steer(self._steering, request, now)

    def _stop(self, _: dict[str, Any], now: int) -> dict[str, Any]:
        paced = self._running()
        planned = paced.duration
        paced.stop(now)
        self._stopped_early |= paced.duration < planned
        ends = [(tally.path.last_due, tally.link) for tally in self._tallies]
        ends.append((self._reply_delay.last_due, self._tallies[0].link))
        # A launcher waits this much longer, for the packets that are still on their way.
        left = max((due - link.duration) / link.timebase.per_second for due, link in ends)
        return self._seconds(paced.duration) | {"in_flight_s": max(left, 0.0)}

    def _on_stop(self, now: int) -> None:
        self._stop({}, now)

    def interrupt(self, now: int) -> None:
        if self._paced is None or self._interrupted:
            super().interrupt(now)
        self._interrupted = True
        self._stop({}, now)
