"""The jammer: it gathers the other two roles, runs the link, and closes the run.

The run goes through four stages. While *gathering*, each role that joins is told the terms and
answers that it is ready. While *running*, the link follows the wall clock. When *ending*, first
the sender and then the receiver is told to end and sends its final report; in that order, so that
every byte has passed. Then the jammer is *done*.
"""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from emulator.errors import InputError, JamlinkError, RunError
from emulator.model.timebase import Time
from emulator.net import frames
from emulator.net.address import SocketAddress
from emulator.net.beat import Beat
from emulator.net.datagram import Envelope
from emulator.net.messages import End, Place, Ready, Report, Start, Terms, from_note
from emulator.net.peer import Peer
from emulator.net.role import Host, Role
from emulator.scenario import plugins
from emulator.scenario.keys import convert
from emulator.scenario.setup import Setup

from .commands import Commands
from .gate import Gate
from .ledger import Ledger
from .paced_link import PacedLink, fragment_bytes
from .placement import Placement

_LEAD_NS = 5_000_000
"""From the word to start until link time 0."""
_LARGEST_DATAGRAM = 65_535
_FORESIGHT_NS = 2_000_000
"""How early an event is settled. A command that comes meanwhile takes effect after it."""
_BEATS_PER_PROGRESS_LINE = 25


class Jammer(Role):
    name = "jammer"

    def __init__(
        self,
        host: Host,
        envelope: Envelope,
        send: Callable[[bytes, SocketAddress], None],
        setup: Setup,
        folder: Path,
        core: int | None = None,
    ) -> None:
        self._host, self._setup, self._reserved_core = host, setup, core
        self._link = setup.new_link()
        self._ledger = Ledger(setup, self._link, folder)
        commands = Commands(self._counters, {"jam": self._jam, "stop": self._stop})
        self._gate = Gate(
            host,
            envelope,
            send,
            on_join=self._on_join,
            on_frames=self._on_frames,
            on_control=commands.answer,
        )
        self._peers: dict[str, Peer] = {}
        self._ready: dict[str, Ready] = {}
        self._paced: PacedLink | None = None
        self._placement: Placement | None = None
        self._ending = self._stopped = False
        self._beat, self._beats = Beat(), 0
        # In a tunnel, arrivals may come at any moment.
        self._foresight_ns = 0 if setup.tunnel else _FORESIGHT_NS

    def receive(self, data: bytes, source: SocketAddress, now: int) -> None:
        self._gate.receive(data, source, now)

    def poll(self, now: int) -> float:
        if self._paced is None and len(self._ready) == 2:
            self._start(now)  # here, so that the time to open the record is not taken for lag
        paced = None if self._ending else self._paced
        deadline = due = math.inf if paced is None else self._run_link(paced, now)
        for peer in self._peers.values():
            peer.channel.flush(now)
            deadline = min(deadline, peer.channel.deadline)
        if self._beat.fits(now, 0 if self._link.turn_open else max(due - now, 0)):
            self._on_beat(now)
        deadline = min(deadline, self._beat.deadline)
        if paced is not None and paced.foreseeable and deadline == due:
            self.urgent, self.foresight_ns = paced.decisive, self._foresight_ns
        else:
            self.urgent, self.foresight_ns = False, 0
        return deadline

    def _run_link(self, paced: PacedLink, now: int) -> float:
        due, link = paced.run(now), self._link
        placement, link_ns = self._placement, link.now // link.timebase.per_ns
        if placement and placement.review(link_ns, paced.lag_ns, paced.frames):
            self._place(spread=placement.spread)
        self.expecting = link.turn_open and (placement.spread if placement else paced.late)
        if not paced.over:
            return due
        self._ending = True
        self._peers["sender"].tell(End(link.duration))
        return math.inf

    def _place(self, *, spread: bool) -> None:
        self.core = None if spread else self._reserved_core
        for peer in self._peers.values():
            peer.tell(Place(self.core))

    def _on_beat(self, now: int) -> None:
        self._beat.advance(now)
        for peer in self._peers.values():
            peer.beat()
        if self._paced is not None:
            self._ledger.flush()
            self._check_lag(self._paced)
            self._beats += 1
            if self._beats % _BEATS_PER_PROGRESS_LINE == 0:
                self._host.say(
                    "link time {link_time_s:.0f} s: {delivered_packets:,} packets delivered, "
                    "{queued_packets:,} queued, {jams:,} jams".format(**self._counters({}, now))
                )

    def _check_lag(self, paced: PacedLink) -> None:
        self._ledger.link_lag_us = paced.most_lag_ns / 1000
        self._ledger.check_lag()

    def _on_join(self, peer: Peer) -> None:
        setup, timebase = self._setup, self._setup.timebase
        policy = setup.scenario.tables["policy"]
        policy["name"] = plugins.short_name(policy["name"])
        self._peers[peer.name] = peer
        peer.tell(
            Terms(
                rate=str(timebase.rate),
                speedup=str(timebase.speedup),
                ticks_per_ns=timebase.per_ns,
                ticks_per_sent_byte=timebase.per_sent_byte,
                lengths=list(setup.lengths),
                fragment_bytes=fragment_bytes(self._link),
                policy=policy if peer.name == "sender" else {},
                tunnel=self._setup.tunnel,
                clock=self._host.clock_name,
                takes_local=True,
            )
        )

    def _on_frames(self, peer: Peer, received: list[frames.Frame], now: int) -> None:
        paced = self._paced if peer.name == "sender" else None
        for part in received:
            if paced is not None and paced.on_frame(part):
                continue
            frame = peer.assemble(part)
            match from_note(frame) if isinstance(frame, frames.Note) else frame:
                case None:
                    pass
                case frames.Offer(size) if self._setup.tunnel and peer.name == "sender":
                    self._on_offer(peer, size, now)
                case frames.Reply() as reply if self._setup.tunnel and peer.name == "receiver":
                    self._on_reply(reply)
                case Ready() as ready if peer.name not in self._ready:
                    self._on_ready(peer, ready)
                case Report() as report if not report.final or self._ending:
                    self._on_report(peer, report)
                case _:
                    raise peer.violation(f"unexpected {type(frame).__name__}")

    def _on_offer(self, sender: Peer, size: int, now: int) -> None:
        if size > max(self._setup.lengths, default=_LARGEST_DATAGRAM):
            raise sender.violation(f"an offer of {size} bytes is too long")
        self._link.add_arrival(self._paced.present(now) if self._paced else 0, size)

    def _on_reply(self, reply: frames.Reply) -> None:
        sender = self._peers.get("sender")
        if sender is None or sender.congested:
            self._ledger.dropped_replies += 1
        else:
            sender.tell(reply)

    def _on_ready(self, peer: Peer, ready: Ready) -> None:
        self._ready[peer.name], peer.channel.patient = ready, ready.local
        if len(self._ready) == 1:
            self._host.say(f"waiting for the {'sender' if peer.name != 'sender' else 'receiver'}")
            return
        self._ledger.open(self._ready["sender"])

    def _start(self, now: int) -> None:
        if self._reserved_core is not None and all(ready.local for ready in self._ready.values()):
            self._placement = Placement(self._host.cpu_clock)
            self._place(spread=False)
        epoch_ns = now + _LEAD_NS
        for other in self._peers.values():
            other.tell(Start(epoch_ns))
        # The order in which `poll` sends, unless the link has already sent to the sender.
        self._peers = {name: self._peers[name] for name in ("receiver", "sender")}
        self._paced = PacedLink(
            self._link, self._peers["sender"], self._peers["receiver"], epoch_ns
        )
        duration = self._setup.duration
        length = f"for {self._setup.timebase.show(duration)}" if duration else "until stopped"
        self._host.say(f"running {length}, with seed {self._setup.seed}")

    def _on_report(self, peer: Peer, report: Report) -> None:
        self._ledger.reports[peer.name] = report
        if not report.final or self._paced is None:
            return
        if peer.name == "sender":
            self._paced.finish()
            self._peers["receiver"].tell(End(self._link.duration))
            return
        self._ledger.check_receipts()
        self._check_lag(self._paced)
        if self._stopped and not self._setup.tunnel:
            reached = self._setup.timebase.show(self._link.duration)
            raise RunError(f"the run was stopped at link time {reached}")
        self._close_ledger(None)
        for other in self._peers.values():
            other.close(None)
        self.finished = True

    def _close_ledger(self, failure: str | None) -> None:
        resent = sum(peer.channel.resent for peer in self._peers.values())
        self._ledger.close(failure, resent, dict(self._gate.ignored))

    def _counters(self, _: dict[str, Any], now: int) -> dict[str, Any]:
        link, state, time = self._link, "waiting", 0
        if self._paced is not None:
            state = "ending" if self._ending else "running"
            time = max(0, min(self._paced.link_time(now), link.next_time, link.duration))
        return {"state": state, "link_time_s": time / link.timebase.per_second} | (
            self._ledger.counters()
        )

    def _jam(self, request: dict[str, Any], now: int) -> dict[str, Any]:
        try:
            duration = convert(request.get("duration", 0), Time, self._setup.timebase)
        except ValueError as error:
            raise InputError(f"the jam's duration: {error}") from None
        if self._paced is None or (time := self._paced.present(now)) > self._link.duration:
            raise RunError("the link is not running")
        self._link.add_jam(time, time + duration)
        self._ledger.jammed_on_command = True
        return {"link_time_s": time / self._setup.timebase.per_second}

    def _stop(self, _: dict[str, Any], now: int) -> dict[str, Any]:
        if self._paced is None:
            raise RunError("the link is not running")
        planned = self._link.duration
        self._paced.stop(now)
        self._stopped |= self._link.duration < planned
        return {"link_time_s": self._link.duration / self._setup.timebase.per_second}

    def interrupt(self, now: int) -> None:
        if self._paced is None or self._stopped:
            super().interrupt(now)
        self._stop({}, now)

    def abort(self, error: JamlinkError) -> None:
        for peer in self._peers.values():
            peer.close(error)
        with contextlib.suppress(RunError):  # on a full disk the opening summary stays
            self._close_ledger(str(error))
