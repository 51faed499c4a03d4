"""The sender's decisions, from when they come in until the jammer's link reaches their turns.

The jammer does not take the sender's word: each is checked against the jammer's own queue and
link time before it counts.
"""

from collections import deque
from collections.abc import Callable

from emulator.link.link import Decision, Idle
from emulator.link.outcome import Outcome
from emulator.link.queue import MutableQueue
from emulator.link.timebase import NEVER
from emulator.wire.frames import AttemptHeader, Fragment, Wait
from emulator.wire.peer import Handlers, Peer

from .forwarder import Upload


class Decisions:
    """`on_start` is given each attempt that passes the checks."""

    def __init__(self, sender: Peer, queue: MutableQueue, on_start: Callable[[Upload], None]):
        self._sender, self._queue, self._on_start = sender, queue, on_start
        self._pending: deque[Upload | Wait] = deque()
        self._latest = Upload(AttemptHeader(0, 0, 0, 0, 0, 0))  # the one that fragments belong to
        self.handlers: Handlers = {
            AttemptHeader: self._on_attempt,
            Fragment: self._on_fragment,
            Wait: self._on_wait,
        }

    def _on_attempt(self, header: AttemptHeader, now: int) -> None:
        self._latest.closed = True
        self._latest = Upload(header)
        self._pending.append(self._latest)

    def _on_fragment(self, fragment: Fragment, now: int) -> None:
        upload = self._latest
        if not fragment.offset == len(upload.data) <= upload.header.length - len(fragment.data):
            raise self._sender.violation("a fragment is out of place")
        upload.data += fragment.data

    def _on_wait(self, wait: Wait, now: int) -> None:
        self._latest.closed = True
        self._pending.append(wait)

    def close(self) -> None:
        """The sender has said its last word."""
        self._latest.closed = True

    def decide(self, now: int, outcome: Outcome) -> Decision | None:
        """The decision for the turn at `now`, if it has come."""
        if not self._pending:
            return None
        decision = self._pending.popleft()
        if isinstance(decision, Wait):
            if decision.time <= now:
                raise self._sender.violation("a wait that ends before it begins")
            return Idle(min(decision.time, NEVER))
        header = decision.header
        if header.time != now:
            raise self._sender.violation("a decision out of turn")
        line = self._queue.lines.get(header.length)
        is_first = line and line[0].number == header.packet  # the usual case needs no index
        packet = line[0] if line and is_first else self._queue.find(header.packet)
        if packet is None or packet.length != header.length:
            raise self._sender.violation(f"packet {header.packet} of that length does not wait")
        self._on_start(decision)
        return packet

    def check_none_left(self) -> None:
        """Call it when every turn that the sender can know of has been played."""
        if self._pending:
            raise self._sender.violation("a decision out of turn")
