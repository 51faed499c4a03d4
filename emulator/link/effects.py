"""What the path can do to the packets that have crossed the link (rules "Fates" and "Order")."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from emulator.link.journal import Passage
from emulator.link.settings import LinkSettings, PacketChoice

if TYPE_CHECKING:
    import numpy as np

Streams = Callable[[str], "np.random.Generator"]
"""Gives the run's random stream of that name, from its beginning."""

_BLOCK = 1024
"""Random numbers are drawn for this many packets at a time, each block from its own stream."""
_BLOCKS_KEPT = 64


class _Draws(dict[int, list[float]]):
    """A random number below 1 for each packet, which depends only on the seed and its number."""

    def __init__(self, streams: Streams, purpose: str) -> None:
        self._streams = streams
        self._purpose = purpose

    def __missing__(self, block: int) -> list[float]:
        if len(self) >= _BLOCKS_KEPT:
            self.clear()
        self[block] = self._streams(f"{self._purpose} {block}").random(_BLOCK).tolist()
        return self[block]

    def of(self, number: int) -> float:
        return self[number // _BLOCK][number % _BLOCK]


class Effect:
    """One thing that the path does to packets.

    It is named after the setting that drives it, whose value may change during a run.
    """

    name: ClassVar[str]

    def __init__(self, settings: LinkSettings, streams: Streams) -> None:
        self.initial: Any = settings.initial(self.name)
        self._settings = settings
        self._draw = _Draws(streams, self.name).of

    def apply(self, passages: list[Passage], value: Any) -> None:
        """Act on packets that all crossed while the setting had this value."""
        raise NotImplementedError

    def concerns(self, passages: list[Passage]) -> bool:
        """Whether it could act on any of these, which `only` may have spared."""
        return True


class _Selective(Effect):
    """An effect that acts on a share of the packets, and on those that are listed."""

    def __init__(self, settings: LinkSettings, streams: Streams) -> None:
        super().__init__(settings, streams)
        selection: PacketChoice = getattr(settings, self.name)
        self._listed = selection.packets

    def concerns(self, passages: list[Passage]) -> bool:
        return any(passage.nth for passage in passages)

    def _chosen(self, passages: list[Passage], share: float) -> list[Passage]:
        draw = self._draw
        listed = self._listed
        if not (share or listed):
            return []
        return [one for one in passages if one.nth and (one.nth in listed or draw(one.nth) < share)]


class Lose(_Selective):
    """Loses the chosen packets.

    With `loss_burst`, it follows Gilbert's model: the path is either good or bad, and a packet is
    lost while it is bad.
    """

    name = "loss"

    def __init__(self, settings: LinkSettings, streams: Streams) -> None:
        super().__init__(settings, streams)
        self._bad = False
        self._reached = 0  # the last `nth` for which the state of the path is decided
        # Those that met a bad path and have yet to cross. A policy may send packets out of order.
        self._doomed: set[int] = set()

    def apply(self, passages: list[Passage], value: float) -> None:
        burst = self._settings.loss_burst
        if burst is None or value in (0, 1):
            lost = self._chosen(passages, value)
            self._bad = False
            self._reached = max(self._reached, passages[-1].nth)
        else:
            self._walk(max(one.nth for one in passages), value, burst)
            lost = [one for one in passages if one.nth in self._doomed or one.nth in self._listed]
            self._doomed.difference_update(one.nth for one in lost)
        for passage in lost:
            passage.lost = True

    def _walk(self, until: int, share: float, burst: float) -> None:
        """Decide the state of the path for each packet up to the `until`th."""
        # These are the chances that the path turns bad, and that it stays so.
        # If such short bursts could not make up the share, they are as short as they can be.
        enter = min(share / (1 - share) / burst, 1)
        stay = 1 - enter * (1 - share) / share
        for nth in range(self._reached + 1, until + 1):
            self._bad = self._draw(nth) < (stay if self._bad else enter)
            if self._bad:
                self._doomed.add(nth)
        self._reached = max(self._reached, until)


class Duplicate(_Selective):
    """Has the chosen packets handed over twice."""

    name = "duplicate"

    def apply(self, passages: list[Passage], value: float) -> None:
        for passage in self._chosen(passages, value):
            passage.copies = 2


class Corrupt(_Selective):
    """Picks a bit to flip in each of the chosen packets."""

    name = "corrupt"

    def __init__(self, settings: LinkSettings, streams: Streams) -> None:
        super().__init__(settings, streams)
        self._draw_bit = _Draws(streams, "bit").of

    def apply(self, passages: list[Passage], value: float) -> None:
        for passage in self._chosen(passages, value):
            passage.flipped_bit = int(self._draw_bit(passage.nth) * 2**32)


class Delay(Effect):
    """Sets when each packet is handed over."""

    name = "delay"

    def apply(self, passages: list[Passage], value: int) -> None:
        for passage in passages:
            passage.due = passage.end + value


class Jitter(Effect):
    """Moves each handover by a uniform amount either way, but never before the packet crossed."""

    name = "jitter"

    def apply(self, passages: list[Passage], value: int) -> None:
        if not value:
            return
        draw = self._draw
        span = 2 * value
        for passage in passages:
            passage.due += int(draw(passage.packet.number) * span) - value
            if passage.due < passage.end:
                passage.due = passage.end


class Reorder(_Selective):
    """Marks the chosen packets, which the path holds back once it has put the others in order."""

    name = "reorder"

    def apply(self, passages: list[Passage], value: float) -> None:
        for passage in self._chosen(passages, value):
            passage.held = True


EFFECTS = (Lose, Duplicate, Corrupt, Delay, Jitter, Reorder)
"""In the order in which a packet meets them."""
