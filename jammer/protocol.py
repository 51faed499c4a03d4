"""The jammer: it gathers the other two roles, runs the link, and closes the run.

    GATHERING  Each role that joins is told the terms, and answers that it is ready.
    STARTING   Both are ready. The record is opened, before the clock starts.
    RUNNING    The link follows the wall clock.
    ENDING     The link has stopped. Each role is told so once it has been sent all its bytes,
               and answers with its final report.
    DONE       The receipts agree with the link, and both roles have been told goodbye.

`Jammer` only moves through these stages. Each job has an object of its own:

    Port            sorts the datagrams into those of the roles, commands, and strays
    Roster          knows which roles have joined and are ready
    Direction       plays the sender's decisions through the link, and passes the bytes on
    PacedLink       holds the directions to the wall clock
    Intake          turns the datagrams that enter a tunnel into arrivals
    ReplyForwarder  passes a tunnel's replies back, where there is no return link
    Commands        answers `jamlink ctl`, from a table
    Steering        carries out the commands that change the link
    Monitor         takes the roles' reports, gives the counters, and watches the lag
    Shutdown        stops the link, collects the final reports, and closes the record

None has a socket or a file. Datagrams leave through `outbox`, and what is to be recorded through
`events`. They print through the role's host, and `Port` asks `is_trusted` about a new source.
"""

import enum
import math
from collections import deque
from collections.abc import Callable
from functools import partial

from emulator.errors import JamlinkError
from emulator.runtime.address import SocketAddress
from emulator.runtime.role import Role, RoleHost
from emulator.scenario.setup import Setup
from emulator.wire.batch import Offers, Replies
from emulator.wire.datagram import Envelope
from emulator.wire.messages import Stop, Totals
from emulator.wire.peer import Heartbeat, Peer

from .clear_replies import ReplyForwarder
from .commands import Answer, CommandHandler, Commands, Request
from .direction import Direction
from .events import JammerEvent, Opened
from .intake import Intake
from .monitor import Monitor
from .paced_link import PacedLink
from .port import Port
from .roster import Roster
from .shutdown import Shutdown
from .steering import Steering

_LEAD_NS = 5_000_000
"""From telling the roles to start until link time 0."""


class JammerStage(enum.Enum):
    """How far the jammer has got with its run. The module's docstring describes each stage."""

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
"""What the counters call each stage."""


class Jammer(Role):
    """The role that runs one scenario's link, between a sender and a receiver.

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
        self.stage = JammerStage.GATHERING
        self.events: deque[JammerEvent] = deque()
        self._host = host
        self._setup = setup
        self._is_stoppable = stoppable or setup.tunnel
        self._was_interrupted = False
        self._heartbeat = Heartbeat()

        emit = self.events.append
        upcoming = setup.new_upcoming()
        watcher = setup.new_watcher(upcoming[0])
        self._directions = [
            Direction(link, events, watcher, emit, host.story, returning=link is not setup)
            for link, events in zip(setup.directions, upcoming, strict=True)
        ]
        self._paced = PacedLink(self._directions, adaptive=watcher is not None)
        self._roster = Roster(host, setup)
        self._replies = ReplyForwarder(setup, self._paced, self._roster)
        self._steering = Steering(setup, self._paced, self._roster, self._replies, emit)
        self._monitor = Monitor(host, setup, self._paced, self._roster)
        self._shutdown = Shutdown(self._paced, self._roster, self._replies, self._steering)

        commands_with_effects: dict[str, CommandHandler] = {
            "jam": self._steering.jam,
            "clear": self._steering.clear,
            "set": self._steering.set,
            "reset": self._steering.reset,
            "stop": self._shutdown.stop,
        }
        commands = Commands(self._counters, commands_with_effects, self._paced.check_started)
        self._port = Port(
            host,
            envelope,
            self._post,
            on_join=self._on_join,
            on_control=commands.answer,
            is_trusted=is_trusted,
        )

    @property
    def finished(self) -> bool:
        return self.stage is JammerStage.DONE

    def receive(self, data: bytes, source: SocketAddress, now: int) -> None:
        if self.stage is not JammerStage.DONE:
            self._port.receive(data, source, now)

    def poll(self, now: int) -> float:
        self.punctual_at = math.inf
        deadline = self._proceed(now)
        if self._heartbeat.is_due(now):
            self._on_heartbeat(now)
        for peer in self._roster.by_urgency(has_news_of_jam=self._directions[0].just_jammed):
            deadline = min(deadline, peer.stream.flush(now))
        return min(deadline, self._heartbeat.deadline)

    def interrupt(self, now: int) -> None:
        """The first signal stops a link that has started. Any other fails the run."""
        if not self._paced.has_started or self._was_interrupted:
            super().interrupt(now)
        self._was_interrupted = True
        self._shutdown.stop({}, now)

    def abort(self, error: JamlinkError) -> None:
        self._close(error)

    def _proceed(self, now: int) -> float:
        """Do the work of the present stage, and move to the next if it is complete."""
        match self.stage:
            case JammerStage.RUNNING:
                deadline = self._paced.run(now)
                if not self._paced.has_ended:
                    self.punctual_at = self._paced.punctual_at
                    return deadline
                self.stage = JammerStage.ENDING
                return now
            case JammerStage.GATHERING if not self._roster.awaited:
                senders = [self._roster.ready[one.sender_name] for one in self._directions]
                self.events.append(Opened(senders))
                self.stage = JammerStage.STARTING
                return now
            case JammerStage.STARTING:
                self._start(now)
                return now
            case JammerStage.ENDING:
                self._shutdown.drain()
                if self._shutdown.has_final_reports:
                    self._conclude(now)
        return math.inf

    def _on_join(self, peer: Peer) -> None:
        """Say which object takes each of the role's messages. `Direction.connect` adds its own."""
        self._roster.add(peer)
        peer.handlers[Totals] = partial(self._monitor.take_report, peer)
        peer.handlers[Stop] = self._shutdown.on_stop_message
        if not self._setup.tunnel:
            return
        for direction in self._directions:
            if direction.sender_name == peer.name:
                peer.handlers[Offers] = Intake(peer, direction, self._paced).take
        if peer.name == "receiver" and self._setup.returning is None:
            peer.handlers[Replies] = self._replies.take

    def _start(self, now: int) -> None:
        setup = self._setup
        epoch_ns = now + _LEAD_NS
        self._roster.start(epoch_ns)
        for direction in self._directions:
            direction.connect(self._roster.peers)
        self._paced.start(epoch_ns)
        self.stage = JammerStage.RUNNING
        self._host.tell_launcher(begins_in_s=_LEAD_NS / 1e9)
        length = f"for {setup.timebase.show(setup.duration)}" if setup.duration else "until stopped"
        self._host.say(f"running {length}, with seed {setup.seed}")

    def _on_heartbeat(self, now: int) -> None:
        self._roster.check_alive()
        if self._paced.has_started:
            self._monitor.on_heartbeat(now)
            if self._is_stoppable:  # such a link may run for days
                self._steering.keep_up(now)

    def _conclude(self, now: int) -> None:
        self._monitor.check_final_reports()
        if not self._is_stoppable:
            self._shutdown.check_not_stopped_early()
        self._close(None)
        self._host.tell_launcher(counters=self._counters({"large": True}, now))

    def _close(self, error: JamlinkError | None) -> None:
        self.stage = JammerStage.DONE
        self._shutdown.close(error, self._port.ignored)

    def _counters(self, request: Request, now: int) -> Answer:
        counters = {"state": _STATES[self.stage], **self._monitor.counters(request, now)}
        if self.stage is JammerStage.GATHERING:
            counters["waiting_for"] = self._roster.awaited
        return counters

    def _post(self, data: bytes, address: SocketAddress) -> None:
        self.outbox.append((data, address))
