"""What the sender and the receiver have in common: joining the jammer's run and keeping its time.

    SEEKING  It says HELLO until a jammer answers.
    JOINING  It measures the jammer's clock, reads the terms and says that it is ready.
    RUNNING  The jammer has named the wall time of link time 0.
    ENDED    The link has stopped. Once delayed packets are handed over, it makes its final report.
    DONE     The jammer has said goodbye.

The sections about the link itself go to *endpoints*, which a subclass makes when it has the terms.
"""

import enum
import math
import secrets
from abc import abstractmethod
from typing import Protocol

from emulator.endpoints.lag import LagMeter
from emulator.errors import JamlinkError, RunError
from emulator.runtime.clock import ClockEstimate, LinkClock
from emulator.runtime.role import Role, RoleHost
from emulator.wire.datagram import Envelope, Hop, Kind, RejectedError
from emulator.wire.messages import KNOWN_RULES, End, Ready, Start, Stop, Terms, Totals
from emulator.wire.peer import HEARTBEAT_NS, ClosedError, Handlers, Heartbeat, Peer

_HELLO_GAP_NS = 25_000_000
_DRAIN_GAP_NS = 2_000_000
_FIRST_PINGS = 8
"""How many round trips a role measures before it is ready, unless it shares the jammer's clock."""
_HINT_AFTER_NS = 5_000_000_000
_NO_TIME = 2**63
"""The time in a ping whose answer will be read late, and so must not measure the clock."""
# Plain numbers, since an enum is slow to look up.
_BUSY = int(Kind.BUSY)
_PING = int(Kind.PING)
_PONG = int(Kind.PONG)


class Membership(enum.Enum):
    """How far a role has got in the jammer's run. The module's docstring describes each stage."""

    SEEKING = enum.auto()
    JOINING = enum.auto()
    RUNNING = enum.auto()
    ENDED = enum.auto()
    DONE = enum.auto()


class Endpoint(Protocol):
    """The sending or the receiving end of one direction of the link."""

    handlers: Handlers
    clock: LinkClock
    lag: LagMeter
    punctual_at: float
    """When it next has a packet to hand over."""

    @property
    def drained(self) -> bool:
        """Whether it has handed over all that it was given."""

    def counts(self) -> dict[str, int]: ...

    def notes(self) -> list[str]: ...

    def poll(self, now: int) -> float:
        """Do what is due, and return when more will be."""

    def finish(self, time: int) -> None:
        """The run has ended at this link time."""


class Participant(Role):
    """A role that joins the jammer's run, follows its clock, and reports its totals to it.

    Args:
        loopback: Whether the jammer's address is a loopback address.
    """

    hop: Hop

    def __init__(self, host: RoleHost, envelope: Envelope, *, loopback: bool) -> None:
        super().__init__()
        self.host = host
        self.stage = Membership.SEEKING
        self.jammer: Peer
        self._envelope = envelope
        self._loopback = loopback
        self._version = host.version
        self._nonce = secrets.randbits(64)
        self._run = 0  # the run's id, once a jammer has answered
        self._endpoints: list[Endpoint] = []
        self._heartbeat = Heartbeat()
        self._estimate = ClockEstimate()
        self._jammers_epoch_ns = 0
        self._uncertainty_ns = 0
        self._hello_at = 0
        self._hint_at: float | None = None
        self._unsent_ready: Ready | None = None
        self._reported = Totals()
        self._ignored = 0
        self._can_ask_to_stop = False

    @abstractmethod
    def join(self, terms: Terms, ready: Ready) -> list[Endpoint]:
        """Make this role's ends of the forward and any return link, and fill in `ready`."""

    def counts(self) -> dict[str, int]:
        """The counts of this role's end of the forward link."""
        return self._endpoints[0].counts()

    @property
    def drained(self) -> bool:
        return all(endpoint.drained for endpoint in self._endpoints)

    def keep_alive(self) -> None:
        """Ping the jammer. Another thread calls this while a slow policy blocks the role's own."""
        self.send_now(self._envelope.seal(Kind.PING, self.hop, self._run, _NO_TIME, 0, b""))

    @property
    def finished(self) -> bool:
        return self.stage is Membership.DONE

    def _post(self, data: bytes) -> None:
        self.outbox.append((data, None))

    def receive(self, data: bytes, source: object, now: int) -> None:
        try:
            kind, hop, run, seq, ack, body = self._envelope.open(data)
            if hop != self.hop + 1:
                raise RejectedError("stray")
            if kind <= _BUSY:  # HELLO, WELCOME or BUSY
                self._on_greeting(kind, run, seq)
                return
            if run != self._run or not run:
                raise RejectedError("stale")
            self.jammer.receive(kind, seq, ack, body, now)
            if kind == _PONG and seq <= now:
                self._on_pong(seq, ack, now)
            elif kind == _PING and self._may_report:  # someone waits for our counts
                self._report(final=False)
        except RejectedError:
            self._ignored += 1
        except ClosedError as closed:
            if closed.error is not None or self.stage not in (Membership.ENDED, Membership.DONE):
                raise closed.error or RunError("the jammer ended the run early") from None
            self.stage = Membership.DONE

    def _on_greeting(self, kind: int, run: int, nonce: int) -> None:
        is_our_run = self._run != 0 and run == self._run
        if kind == Kind.BUSY and (nonce == self._nonce or is_our_run):
            raise RunError(f"the jammer already has a {self.name}; is another run on its port?")
        if kind != Kind.WELCOME or nonce != self._nonce:
            raise RejectedError("stale")
        if self.stage is Membership.SEEKING:
            self.stage = Membership.JOINING
            self._run = run
            self.jammer = Peer("jammer", self.hop, run, self._envelope, self._post)
            self.jammer.handlers[Terms] = self._on_terms

    def _on_pong(self, sent: int, jammer_ns: int, now: int) -> None:
        self._estimate.add(sent, jammer_ns, now)
        if len(self._estimate) < _FIRST_PINGS:
            self.jammer.transmit(Kind.PING, now, 0, b"")
        if self.stage is Membership.RUNNING:
            self._set_clock()
        self._say_ready()

    def _set_clock(self) -> None:
        for endpoint in self._endpoints:
            endpoint.clock.epoch_ns = self._jammers_epoch_ns - self._estimate.offset_ns
            endpoint.clock.uncertainty_ns = self._estimate.uncertainty_ns
        self._uncertainty_ns = max(self._uncertainty_ns, self._estimate.uncertainty_ns)

    def _on_terms(self, terms: Terms, now: int) -> None:
        if terms.clock and terms.clock == self.host.clock_name:
            self._estimate.share()
        ready = Ready(
            protocol=min(terms.protocol, self._version),
            large_datagrams=self._loopback and self._estimate.shared,
            rules=KNOWN_RULES,
        )
        self.jammer.agree(ready)
        self._can_ask_to_stop = terms.tunnel and ready.protocol >= 2
        self.jammer.handlers.clear()
        self.jammer.handlers[Start] = self._on_start
        self._endpoints = self.join(terms, ready)
        self._unsent_ready = ready
        self._say_ready()

    def _say_ready(self) -> None:
        """Tell the jammer that we are ready, if the terms are in and its clock is known."""
        if self._unsent_ready and (self._estimate.shared or len(self._estimate) >= _FIRST_PINGS):
            self._report(final=False)  # so that the counters are whole once the link runs
            self.jammer.tell(self._unsent_ready)
            self._unsent_ready = None
            other = "receiver" if self.name == "sender" else "sender"
            self.host.say(f"joined the jammer; waiting for it to have a {other} too")

    def _on_start(self, start: Start, now: int) -> None:
        self.stage = Membership.RUNNING
        self._jammers_epoch_ns = start.epoch_ns
        self._set_clock()
        del self.jammer.handlers[Start]
        self.jammer.handlers[End] = self._on_end
        for endpoint in self._endpoints:
            self.jammer.handlers.update(endpoint.handlers)
        self.host.say("the run has started")

    def _on_end(self, end: End, now: int) -> None:
        self.stage = Membership.ENDED
        forward_ticks = self._endpoints[0].clock.ticks_per_ns
        for endpoint in self._endpoints:
            endpoint.finish(end.time * endpoint.clock.ticks_per_ns // forward_ticks)

    def poll(self, now: int) -> float:
        if not self._run:
            return self._seek(now)
        deadlines = [endpoint.poll(now) for endpoint in self._endpoints]
        self.punctual_at = min([math.inf, *(end.punctual_at for end in self._endpoints)])
        if self.stage is Membership.ENDED and not self._reported.final:
            if self.drained:
                self._report(final=True)
            else:  # the last packets may be handed over just after this poll
                deadlines.append(now + _DRAIN_GAP_NS)
        if self._heartbeat.is_due(now):
            self._on_heartbeat(now)
        return min(self._heartbeat.deadline, self.jammer.stream.flush(now), *deadlines)

    def _seek(self, now: int) -> float:
        if self._hint_at is None:
            self._hint_at = now + _HINT_AFTER_NS
        elif now >= self._hint_at:
            self._hint_at = math.inf
            self.host.say("still waiting; the jammer must have that address, and the same key")
        if now >= self._hello_at:
            self._post(self._envelope.seal(Kind.HELLO, self.hop, 0, self._nonce, 0, b""))
            has_hinted = self._hint_at == math.inf
            self._hello_at = now + (HEARTBEAT_NS if has_hinted else _HELLO_GAP_NS)
        return self._hello_at

    def _on_heartbeat(self, now: int) -> None:
        try:
            self.jammer.check_alive()
        except RunError:
            if not (self._reported.final and self.jammer.stream.settled):
                raise
            self.stage = Membership.DONE  # only the goodbye was lost
        if self._may_report:
            self._report(final=False)
        self.jammer.transmit(Kind.PING, now, 0, b"")

    @property
    def _may_report(self) -> bool:
        is_active = self.stage in (Membership.RUNNING, Membership.ENDED)
        return is_active and not (self._reported.final or self.jammer.stream.congested)

    def _report(self, *, final: bool) -> None:
        """Tell the jammer our totals, if they have changed."""
        forward = self._endpoints[0]
        report = Totals(
            final=final,
            lag=forward.lag.read(),
            clock_uncertainty_us=round(self._uncertainty_ns / 1000, 1),
            resent=self.jammer.stream.resent,
            ignored=self._ignored,
            counts=self.counts(),
            notes=forward.notes(),
        )
        if len(self._endpoints) > 1:
            back = self._endpoints[1]
            report.returning = Totals(lag=back.lag.read(), counts=back.counts(), notes=back.notes())
        if report != self._reported:
            self._reported = report
            self.jammer.tell(report)

    def interrupt(self, now: int) -> None:
        """A service manager signals all the roles at once. For a tunnel, that is a normal end."""
        if not self._can_ask_to_stop or self.stage is Membership.JOINING:
            super().interrupt(now)
        self._can_ask_to_stop = False
        self.jammer.tell(Stop())

    def abort(self, error: JamlinkError) -> None:
        if self._run:
            self.jammer.close(error)
