"""Packets that wait, unseen, for an earlier one to cross the link (rule "Dependencies").

Those that wait form trees, each below a packet in the queue, which is its *root*. The queue knows
the bytes below each root. To add to them without climbing the tree, the packets of a tree share
one `_Tree`. When a root crosses and its tree falls apart, the largest part keeps that object and
only the others are walked, so a chain costs the same for each packet however long it is.
"""

from array import array
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from emulator.link.agenda import AFTER_DROPPED
from emulator.link.packet import DROPPED, Packet
from emulator.link.queue import MutableQueue


@dataclass(slots=True)
class _Tree:
    """What a packet in the queue and all those that wait below it share."""

    root: Packet


class Dependencies:
    """Keeps track of which packets wait for which, and releases or fails them.

    A packet that waits for another is *held*. It is that one's *child*.
    """

    def __init__(self, queue: MutableQueue) -> None:
        self._queue = queue
        self._numbers = array("i")  # of each arrival that another can name, or DROPPED
        self._lost = bytearray()  # 1 at the number of each packet that left without crossing
        self._children: dict[int, dict[int, Packet]] = {}
        self._trees: dict[int, _Tree] = {}  # of the held packets, and of their roots

    def parent(self, back: int) -> int | None:
        """The number of the packet that the next arrival comes after, given its field `back`.

        It is None if there is none, or if that packet is from before the run began.
        """
        if back == AFTER_DROPPED:
            return DROPPED
        return self._numbers[-back] if 0 < back <= len(self._numbers) else None

    def note(self, number: int) -> None:
        """Count an arrival that later ones can name."""
        self._numbers.append(number)

    def has_failed(self, number: int | None) -> bool:
        """Whether that packet can no longer cross."""
        if number is None:
            return False
        return number == DROPPED or (number < len(self._lost) and self._lost[number] == 1)

    def hold(self, packet: Packet, parent: int) -> bool:
        """Hold a packet if its parent still waits, and say whether it does."""
        tree = self._trees.get(parent)
        if tree is None:
            root = self._queue.find(parent)
            if root is None:
                return False
            tree = self._trees[parent] = _Tree(root)
        self._trees[packet.number] = tree
        self._children.setdefault(parent, {})[packet.number] = packet
        self._queue.hold(packet)
        self._queue.add_waiting_on(tree.root, packet.length)
        return True

    def release(self, crossed: Packet) -> None:
        """Put the children of a packet that has crossed into the queue."""
        tree = self._trees.pop(crossed.number, None)
        if tree is None:
            return
        queue = self._queue
        rest = queue.forget_waiting_on(crossed)
        children = self._children.pop(crossed.number, {}).values()
        walks = deque((child, self._below(child), list[Packet]()) for child in children)
        while len(walks) > 1:  # a step of each in turn, until only the largest is unfinished
            child, walk, found = walks[0]
            if packet := next(walk, None):
                found.append(packet)
                walks.rotate(-1)
                continue
            walks.popleft()
            self._trees |= dict.fromkeys((one.number for one in (child, *found)), _Tree(child))
            waiting = sum(one.length for one in found)
            queue.release(child, waiting)
            rest -= child.length + waiting
        if walks:
            tree.root = walks[0][0]
            queue.release(tree.root, rest - tree.root.length)

    def fail(self, packet: Packet) -> list[Packet]:
        """A packet leaves without crossing. Take out and return those below it, oldest first."""
        queue = self._queue
        below = sorted(self._below(packet))
        if packet.number in queue.held:
            assert packet.after is not None
            del self._children[packet.after][packet.number]
            gone = packet.length + sum(one.length for one in below)
            queue.add_waiting_on(self._trees[packet.number].root, -gone)
        queue.forget_waiting_on(packet)
        for one in (packet, *below):
            queue.forget_held(one)
            self._trees.pop(one.number, None)
            self._children.pop(one.number, None)
            self._lost += bytes(max(one.number + 1 - len(self._lost), 0))
            self._lost[one.number] = 1
        return below

    def _below(self, packet: Packet) -> Iterator[Packet]:
        parents = [packet.number]
        while parents:
            for child in self._children.get(parents.pop(), {}).values():
                parents.append(child.number)
                yield child
