"""What the sender and the receiver have in common: finding the jammer and keeping its time."""

import math
import secrets
from collections.abc import Callable

from emulator.errors import JamlinkError, RunError
from emulator.net.beat import BEAT_NS, Beat
from emulator.net.clock import ClockEstimate
from emulator.net.datagram import Envelope, Hop, Kind, RejectedError
from emulator.net.frames import Frame, Note
from emulator.net.lag import LagMeter
from emulator.net.messages import End, Place, Ready, Report, Start, Terms, from_note
from emulator.net.peer import ClosedError, Peer
from emulator.net.role import Host, Role

_RETRY_NS = 25_000_000
_FIRST_PINGS = 8
_HINT_AFTER_NS = 5_000_000_000
_BUSY, _PONG = int(Kind.BUSY), int(Kind.PONG)  # plain numbers: an enum is slow to look up


class Client(Role):
    """Joins a run and follows it to its end. Subclasses handle the frames of the link."""

    hop: Hop

    def __init__(self, host: Host, envelope: Envelope, send: Callable[[bytes], None]) -> None:
        self.host = host
        self.lag = LagMeter()
        self.jammer: Peer
        self._envelope, self._send = envelope, send
        self._nonce = secrets.randbits(64)
        self._run = 0
        self._clock = ClockEstimate()
        self._ready: Ready | None = None
        self._per_ns = 1
        self._epoch_ns = 0
        self._started = self._ended = False
        self._ignored = 0
        self._uncertainty_ns = 0
        self._beat = Beat()
        self._hello_at = 0
        self._reported: Report | None = None
        self._hint_at: float | None = None

    def on_terms(self, terms: Terms) -> Ready:
        raise NotImplementedError

    def on_frame(self, frame: Frame, now: int) -> bool:
        """Handle a frame of the link; False if it is not one for this role."""
        raise NotImplementedError

    def on_end(self, time: int) -> None:
        """The run has reached its end."""

    def counts(self) -> dict[str, int]:
        raise NotImplementedError

    def pace(self, now: int) -> float:
        """Do what is due, and return when more will be."""
        return math.inf

    def wall_time(self, link_time: int) -> int:
        """When our own clock reaches a link time."""
        return self._epoch_ns - self._clock.offset_ns - (-link_time // self._per_ns)

    def receive(self, data: bytes, _: object, now: int) -> None:
        try:
            kind, hop, run, seq, ack, body = self._envelope.open(data)
            if hop != self.hop + 1:
                raise RejectedError("stray")
            if kind <= _BUSY:
                self._on_greeting(kind, run, seq)
                return
            if run != self._run or not run:
                raise RejectedError("stale")
            frames = self.jammer.receive(kind, seq, ack, body, now)
        except RejectedError:
            self._ignored += 1
            return
        except ClosedError as closed:
            if closed.error is not None or not self._ended:
                raise closed.error or RunError("the jammer ended the run early") from None
            self.finished = True
            return
        if kind == _PONG and seq <= now:
            self._on_pong(seq, ack, now)
        for frame in frames:
            if not self.on_frame(frame, now):
                self._on_other(frame, now)

    def _on_greeting(self, kind: int, run: int, nonce: int) -> None:
        if kind == Kind.BUSY and (nonce == self._nonce or run == self._run != 0):
            raise RunError(f"the jammer already has a {self.name}; is another run on its port?")
        if kind != Kind.WELCOME or nonce != self._nonce:
            raise RejectedError("stale")
        if not self._run:
            self._run = run
            self.jammer = Peer("jammer", self.hop, run, self._envelope, self._send)

    def _on_pong(self, sent: int, jammer_ns: int, now: int) -> None:
        self._clock.add(sent, jammer_ns, now)
        if len(self._clock) < _FIRST_PINGS:
            self.jammer.transmit(Kind.PING, now, 0, b"")
        if self._started:
            self._uncertainty_ns = max(self._uncertainty_ns, self._clock.uncertainty_ns)
        self._say_ready()

    def _say_ready(self) -> None:
        if self._ready is not None and (self._clock.shared or len(self._clock) >= _FIRST_PINGS):
            self.jammer.tell(self._ready)
            self._ready = None
            other = "receiver" if self.name == "sender" else "sender"
            self.host.say(f"joined the jammer; waiting for it to have a {other} too")

    def _on_other(self, part: Frame, now: int) -> None:
        frame = self.jammer.assemble(part)
        if frame is None or (frame is not part and self.on_frame(frame, now)):
            return
        match from_note(frame) if isinstance(frame, Note) else frame:
            case Terms() as terms:
                self._per_ns = terms.ticks_per_ns
                if terms.clock and terms.clock == self.host.clock_name:
                    self._clock.share()
                self._ready = self.on_terms(terms)
                local = terms.takes_local and self._clock.shared
                self._ready.local = self.jammer.channel.patient = local
                self._say_ready()
            case Place(core):
                self.core = core
            case Start(epoch_ns):
                self._epoch_ns, self._started = epoch_ns, True
                self._uncertainty_ns = self._clock.uncertainty_ns
                self.host.say("the run has started")
            case End(time):
                self.on_end(time)
                self._ended = True
                self.report()
            case _:
                raise self.jammer.violation(f"unexpected {type(frame).__name__}")

    def poll(self, now: int) -> float:
        if not self._run:
            return self._seek(now)
        deadline = self.pace(now)
        channel = self.jammer.channel
        channel.flush(now)
        if now >= self._beat.due:
            self._on_beat(now)
            channel.flush(now)
        if channel.deadline < deadline:
            deadline = channel.deadline
        return deadline if deadline < self._beat.deadline else self._beat.deadline

    def _seek(self, now: int) -> float:
        if self._hint_at is None:
            self._hint_at = now + _HINT_AFTER_NS
        elif now >= self._hint_at:
            self._hint_at = math.inf
            self.host.say("still waiting; the jammer must have that address, and the same key")
        if now >= self._hello_at:
            self._send(self._envelope.seal(Kind.HELLO, self.hop, 0, self._nonce, 0, b""))
            self._hello_at = now + (_RETRY_NS if now < self._hint_at < math.inf else BEAT_NS)
        return self._hello_at

    def _on_beat(self, now: int) -> None:
        self._beat.advance(now)
        heard = self.jammer.heard
        try:
            self.jammer.beat()
        except RunError:
            if not (self._ended and self.jammer.channel.settled):
                raise
            self.finished = True  # only the goodbye was lost
        running = self._started and not self._ended
        reported = running and not self.jammer.congested and self.report()
        # A ping measures the clocks and draws a sign of life; a busy run here needs neither.
        if not (self._clock.shared and heard and reported):
            self.jammer.transmit(Kind.PING, now, 0, b"")

    def report(self) -> bool:
        """Tell the jammer our totals, if they have changed."""
        uncertainty_us = round(self._uncertainty_ns / 1000, 1)
        resent = self.jammer.channel.resent
        report = Report(
            self._ended, self.lag.read(), uncertainty_us, resent, self._ignored, self.counts()
        )
        if report == self._reported:
            return False
        self._reported = report
        self.jammer.tell(report)
        return True

    def abort(self, error: JamlinkError) -> None:
        if self._run:
            self.jammer.close(error)
