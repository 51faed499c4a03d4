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
from functools import partial
from typing import Any

from emulator.errors import JamlinkError, RunError
from emulator.net.address import SocketAddress
from emulator.net.clock import LinkClock
from emulator.net.datagram import Envelope
from emulator.net.frames import Offer, Reply
from emulator.net.heartbeat import Heartbeat
from emulator.net.messages import End, Ready, Report, Start
from emulator.net.peer import Peer
from emulator.net.role import Host, Role
from emulator.scenario.setup import Setup

from .commands import Commands, duration_of
from .direction import Direction
from .events import Event, Opened
from .paced_link import PacedLink
from .port import Port
from .tally import Tally
from .terms import terms_for

_LEAD_NS = 5_000_000
"""From the word to start until link time 0."""
_LARGEST_DATAGRAM = 65_535
_HEARTBEATS_PER_PROGRESS_LINE = 25


class Stage(enum.Enum):
    GATHERING = enum.auto()
    STARTING = enum.auto()
    RUNNING = enum.auto()
    ENDING = enum.auto()
    DONE = enum.auto()


_STATES = {Stage.GATHERING: "waiting", Stage.STARTING: "waiting", Stage.RUNNING: "running"}
"""As `jamlink ctl counters` names them; the others are "ending"."""


class Jammer(Role):
    name = "jammer"

    def __init__(self, host: Host, envelope: Envelope, setup: Setup) -> None:
        super().__init__()
        self.stage = Stage.GATHERING
        self.events: deque[Event] = deque()
        self._host, self._setup, self._version = host, setup, host.version
        self._upcoming = setup.new_upcoming()
        self._watcher = setup.new_watcher(self._upcoming)
        self._tally = Tally(setup, self.events.append)
        commands = Commands(self._counters, {"jam": self._jam, "stop": self._stop})
        self._port = Port(
            host, envelope, self._post, on_join=self._on_join, on_control=commands.answer
        )
        self._peers: dict[str, Peer] = {}
        self._ready: dict[str, Ready] = {}
        self._told_to_end: set[str] = set()
        self._paced: PacedLink | None = None
        self._stopped_early = False
        self._heartbeat, self._heartbeats = Heartbeat(), 0

    @property
    def finished(self) -> bool:
        return self.stage is Stage.DONE

    def _post(self, data: bytes, address: SocketAddress) -> None:
        self.outbox.append((data, address))

    def receive(self, data: bytes, source: SocketAddress, now: int) -> None:
        if self.stage is not Stage.DONE:
            self._port.receive(data, source, now)

    def poll(self, now: int) -> float:
        deadline = self._proceed(now)
        if self._heartbeat.is_due(now):
            self._on_heartbeat(now)
        for peer in self._peers.values():
            peer.stream.flush(now)
            deadline = min(deadline, peer.stream.deadline)
        return min(deadline, self._heartbeat.deadline)

    def _proceed(self, now: int) -> float:
        """Do the work of the present stage, and move to the next if it is complete."""
        match self.stage, self._paced:
            case Stage.RUNNING, PacedLink() as paced:
                deadline = paced.run(now)
                if not paced.direction.over:
                    return deadline
                self.stage = Stage.ENDING
                return now
            case Stage.GATHERING, _ if len(self._ready) == 2:
                self.events.append(Opened(self._ready["sender"]))
                self.stage = Stage.STARTING
                return now
            case Stage.STARTING, _:
                self._start(now)
                return now
            case Stage.ENDING, PacedLink() as paced:
                self._end(paced)
        return math.inf

    def _on_heartbeat(self, now: int) -> None:
        for peer in self._peers.values():
            peer.check_alive()
        if self._paced is None:
            return
        self._tally.flush()
        self._check_lag(self._paced)
        self._heartbeats += 1
        if self._heartbeats % _HEARTBEATS_PER_PROGRESS_LINE == 0:
            self._host.say(
                "link time {link_time_s:.0f} s: {delivered_packets:,} packets delivered, "
                "{queued_packets:,} queued, {jams:,} jams".format(**self._counters({}, now))
            )

    def _check_lag(self, paced: PacedLink) -> None:
        self._tally.link_lag_us = paced.most_lag_ns / 1000
        self._tally.check_lag()

    # Gathering and starting

    def _on_join(self, peer: Peer) -> None:
        self._peers[peer.name] = peer
        peer.handlers[Ready] = partial(self._on_ready, peer)
        peer.handlers[Report] = partial(self._on_report, peer)
        if self._setup.tunnel and peer.name == "sender":
            peer.handlers[Offer] = partial(self._on_offer, peer)
        elif self._setup.tunnel:
            peer.handlers[Reply] = self._on_reply
        peer.tell(terms_for(peer.name, self._setup, self._host))

    def _on_ready(self, peer: Peer, ready: Ready, now: int) -> None:
        if not 1 <= ready.protocol <= self._version:
            raise peer.violation(f"it chose version {ready.protocol}, which was not offered")
        del peer.handlers[Ready]
        peer.agree(ready)
        self._ready[peer.name] = ready
        if len(self._ready) == 1:
            self._host.say(f"waiting for the {'sender' if peer.name != 'sender' else 'receiver'}")

    def _start(self, now: int) -> None:
        setup, sender, receiver = self._setup, self._peers["sender"], self._peers["receiver"]
        self._peers = {"receiver": receiver, "sender": sender}  # a delivery is sent first
        clock = LinkClock(setup.timebase.per_ns, epoch_ns=now + _LEAD_NS)
        for peer in self._peers.values():
            peer.tell(Start(clock.epoch_ns))
        direction = Direction(self._tally, self._upcoming, self._watcher, sender, receiver)
        self._paced = PacedLink(direction, clock, adaptive=self._watcher is not None)
        self.stage = Stage.RUNNING
        length = f"for {setup.timebase.show(setup.duration)}" if setup.duration else "until stopped"
        self._host.say(f"running {length}, with seed {setup.seed}")

    # A tunnel's traffic

    def _on_offer(self, sender: Peer, offer: Offer, now: int) -> None:
        lengths = self._setup.lengths
        if offer.size > (lengths[-1] if lengths else _LARGEST_DATAGRAM):
            raise sender.violation(f"an offer of {offer.size} bytes is too long")
        self._upcoming.arrivals.add((self._paced.present(now) if self._paced else 0, offer.size))

    def _on_reply(self, reply: Reply, now: int) -> None:
        sender = self._peers.get("sender")
        if sender is None or sender.stream.congested:
            self._tally.dropped_replies += 1
        else:
            sender.tell(reply)

    # Ending

    def _on_report(self, peer: Peer, report: Report, now: int) -> None:
        if report.final and peer.name not in self._told_to_end:
            raise peer.violation("a final report before the end")
        if peer.name == "sender":
            self._tally.sending = report
        else:
            self._tally.receiving = report

    def _end(self, paced: PacedLink) -> None:
        direction, tally = paced.direction, self._tally
        direction.catch_up(paced.duration)  # late bytes may have come
        if tally.sending.final:
            direction.finish()
        for peer in self._peers.values():
            has_all = peer is not direction.receiver or direction.drained
            if has_all and peer.name not in self._told_to_end:
                self._told_to_end.add(peer.name)
                peer.tell(End(paced.duration))
        if tally.sending.final and tally.receiving.final:
            self._conclude(paced)

    def _conclude(self, paced: PacedLink) -> None:
        self._tally.check_receipts()
        self._check_lag(paced)
        if self._stopped_early and not self._setup.tunnel:
            reached = self._setup.timebase.show(paced.duration)
            raise RunError(f"the run was stopped at link time {reached}")
        self._close(None)

    def abort(self, error: JamlinkError) -> None:
        self._close(error)

    def _close(self, error: JamlinkError | None) -> None:
        self.stage = Stage.DONE
        for peer in self._peers.values():
            peer.close(error)
        reached = self._paced.direction.reached if self._paced else 0
        resent = sum(peer.stream.resent for peer in self._peers.values())
        self._tally.close(str(error) if error else None, reached, resent, dict(self._port.ignored))

    # Commands

    def _running(self) -> PacedLink:
        if self._paced is None:
            raise RunError("the link is not running")
        return self._paced

    def _seconds(self, time: int) -> dict[str, Any]:
        return {"link_time_s": time / self._setup.timebase.per_second}

    def _counters(self, _: dict[str, Any], now: int) -> dict[str, Any]:
        time = 0
        if paced := self._paced:
            time = min(paced.clock.link_time(now), paced.direction.next_event, paced.duration)
        state = _STATES.get(self.stage, "ending")
        return {"state": state} | self._seconds(max(time, 0)) | self._tally.counters()

    def _jam(self, request: dict[str, Any], now: int) -> dict[str, Any]:
        duration, paced = duration_of(request, self._setup.timebase), self._running()
        if (time := paced.present(now)) > paced.duration:
            raise RunError("the link is not running")
        self._upcoming.jams.add((time, time + duration))
        self._tally.jammed_on_command = True
        return self._seconds(time)

    def _stop(self, _: dict[str, Any], now: int) -> dict[str, Any]:
        paced = self._running()
        planned = paced.duration
        paced.stop(now)
        self._stopped_early |= paced.duration < planned
        return self._seconds(paced.duration)

    def interrupt(self, now: int) -> None:
        if self._paced is None or self._stopped_early:
            super().interrupt(now)
        self._stop({}, now)
