"""Holds the sender's decisions from when they come in until the jammer's link reaches their turns.

The jammer does not take the sender's word: each is checked against the jammer's own queue and
link time before it counts.
"""

from collections import deque
from collections.abc import Callable

from emulator.link.link import Decision, Idle, Outcome
from emulator.link.packet import Packet
from emulator.link.queue import MutableQueue
from emulator.link.timebase import NEVER
from emulator.wire.batch import Decisions, Upload
from emulator.wire.peer import Peer

_IDLE = Idle(NEVER)


class Referee:
    """Stands in for the policy on the jammer's link, with the decisions that the sender has sent.

    A decision that breaks the rules fails the run. `on_start` is given each attempt that passes.
    """

    def __init__(self, sender: Peer, queue: MutableQueue, on_start: Callable[[Upload], None]):
        self._sender = sender
        self._queue = queue
        self._on_start = on_start
        self._lines = queue.lines
        # Each is an attempt, the time at which an idle spell ends, or None for one with no end.
        self._pending: deque[Upload | int | None] = deque()
        self.open_upload: Upload | None = None
        """The attempt to which more bytes may come, since no decision has followed it."""

    def take(self, decisions: Decisions, now: int) -> None:
        for record in decisions.records:
            if isinstance(record, bytes):
                self._add_bytes(record)
            else:
                self._pending.append(record)
                self.open_upload = record if isinstance(record, Upload) else None

    def _add_bytes(self, more: bytes) -> None:
        upload = self.open_upload
        if upload is None or len(upload.data) + len(more) > upload.length:
            raise self._sender.violation("a fragment is out of place")
        if type(upload.data) is bytes:  # a bytearray grows without copying
            upload.data = bytearray(upload.data)  # type: ignore[assignment]
        upload.data += more

    def decide(self, now: int, outcome: Outcome) -> Decision | None:
        """The decision for the turn at `now`, if it has come."""
        if not self._pending:
            return None
        decision = self._pending.popleft()
        if decision is None:
            return _IDLE
        if isinstance(decision, int):
            if decision <= now:
                raise self._sender.violation("a wait that ends before it begins")
            return Idle(min(decision, NEVER))
        if decision.start != now:
            raise self._sender.violation("a decision out of turn")
        line = self._lines.get(decision.length)
        packet: Packet | None
        if line and line[0].number == decision.packet:  # the usual case, which needs no index
            packet = line[0]
        else:
            packet = self._queue.find(decision.packet)
        if packet is None or packet.length != decision.length:
            raise self._sender.violation(f"packet {decision.packet} of that length does not wait")
        self._on_start(decision)
        return packet

    def check_none_left(self) -> None:
        """Call it when every turn that the sender can know of has been played."""
        if self._pending:
            raise self._sender.violation("a decision out of turn")
