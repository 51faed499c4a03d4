"""The beam search of `beam.py`, for packets that must follow their parents.

A packet joins a state's waiting set when its parent is sent, even if it has yet to arrive. The set
thus says all that can still be sent: a packet whose parent expires simply never joins it.

To miss one packet may be to miss all its descendants, so no allowance for a merged state would be
small enough to be of use. The states beyond the beam's width are dropped instead, and the search
bounds the optimum from above only if it has dropped none.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from emulator.optimum.beam import Beam, BeamResult, BeamState
from emulator.optimum.forest import Forest

_WORTH = 0.2
"""The share of the bytes of a waiting packet and its descendants that a state's score counts."""


class OrderedBeam(Beam):
    """One pass of the beam search, in which a packet can be sent only after its parent."""

    def __init__(self, forest: Forest, width: int, deadline: float) -> None:
        super().__init__(forest.windows, [_WORTH * w for w in forest.weight], width, deadline)
        self._forest = forest
        self._children = forest.children
        has_children = np.zeros(len(forest.weight), bool)
        has_children[list(forest.children)] = True
        packed = np.packbits(has_children, bitorder="little").tobytes()
        self._parents = int.from_bytes(packed, "little")
        """The bits of the packets that have children."""
        self._has_dropped = False

    def run(self) -> BeamResult:
        found = super().run()
        if self._has_dropped and found.upper is not None:
            return found._replace(upper=sum(self._length))
        return found

    def _admit(self, states: list[BeamState], now: int, packets: list[int]) -> None:
        is_root = self._forest.is_root
        expired = self._expired
        super()._admit(states, now, [packet for packet in packets if is_root[packet]])
        # The others arrive too, but join a state's set only when it sends their parent.
        super()._admit([], now, [packet for packet in packets if not is_root[packet]])
        if self._expired > expired:
            self._parents >>= self._expired - expired

    def _steps(self, state: BeamState, until: int, gap_end: int) -> Iterable[BeamState]:
        may_wait = True
        for length, bits in self._of_length.items():
            end = state.free + length * self._per_byte
            if end <= gap_end and (candidates := state.waiting & bits):
                # Of the packets with no children, the most urgent is as good as any.
                parents = candidates & self._parents
                leaves = candidates ^ parents
                for packet in self._packets_in(parents | (leaves & -leaves)):
                    yield self._expire(self._sending(state, packet, end))
                may_wait = may_wait and end > until
        if may_wait:
            yield self._expire(
                BeamState(until, state.waiting, state.sent, state.sent, state.score, state.path)
            )

    def _packets_in(self, bits: int) -> Iterator[int]:
        while bit := bits & -bits:
            self._check_time()
            bits ^= bit
            yield self._expired + bit.bit_length() - 1

    def _sending(self, state: BeamState, packet: int, end: int) -> BeamState:
        """The state after sending this packet, whose children then join the waiting set."""
        waiting = state.waiting ^ (1 << (packet - self._expired))
        sent = state.sent + self._length[packet]
        score = state.score + self._length[packet] - self._worth[packet]
        for child in self._children.get(packet, ()):
            if self._latest[child] >= end:
                waiting |= 1 << (child - self._expired)
                score += self._worth[child]
        return BeamState(end, waiting, sent, sent, score, (state.path, state.free, packet))

    def _promise(self, origin: int, state: BeamState) -> float:
        """As in `Beam`, less the worth of descendants that are doomed but have not expired yet."""
        critical = self._forest.critical
        at_stake = self._forest.at_stake
        parents = self._packets_in(state.waiting & self._parents)
        doomed = sum(at_stake[packet] for packet in parents if critical[packet] < state.free)
        return super()._promise(origin, state) - _WORTH * doomed

    def _narrowed(self, states: list[BeamState]) -> list[BeamState]:
        """The most promising states, less those that another with the same packets dominates."""
        if len(states) < 2:
            return states
        self._sort(states)
        kept: list[BeamState] = []
        alike: dict[int, list[BeamState]] = {}
        for state in states:
            others = alike.setdefault(state.waiting, [])
            if any(other.free <= state.free and other.sent >= state.sent for other in others):
                continue
            if len(kept) + 1 > self._width:
                self._has_dropped = True
                break
            others.append(state)
            kept.append(state)
        return kept
