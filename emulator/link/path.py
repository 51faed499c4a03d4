"""The path: what a packet meets after the link. The sender hears nothing of it."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from itertools import count
from operator import attrgetter
from typing import Any

from emulator.link.effects import EFFECTS, Streams
from emulator.link.journal import Cause, Fate, Journal, Loss, Passage
from emulator.link.settings import SELECTIONS, LinkSettings
from emulator.link.timeline import Step, Timeline, Varying

_end = attrgetter("end")
_time = attrgetter("time")
PATH_SETTINGS = {effect.name for effect in EFFECTS}


class FaultSpells:
    """Tells whether each fault that a change sets on the path gets a packet to act on.

    It follows one setting. A value is a *fault* if it is above 0, and not the one that the link
    began with. A *spell* begins with a change to a fault, and lasts through any further faults, so
    a ramp counts as one.
    """

    def __init__(self, initial: Any, planned: Iterable[Step]) -> None:
        self.unmet: set[int] = set()
        """The start of each spell in which no packet has crossed."""
        self._initial = initial
        self._start_of: dict[int, int] = {}  # by the time of each change, that of its spell
        self._open_spell: int | None = None
        for time, value in planned:
            self.add(time, value)
        self._open_spell = None  # commands make spells of their own

    def add(self, time: int, value: Any) -> None:
        if not value or value == self._initial:
            self._open_spell = None
            return
        if self._open_spell is None:
            self._open_spell = time
            self.unmet.add(time)
        self._start_of[time] = self._open_spell

    def end(self) -> None:
        self._open_spell = None

    def meet(self, changed_at: int) -> None:
        """A packet has crossed under the value that was set at this time."""
        self.unmet.discard(self._start_of.get(changed_at))

    @property
    def starts(self) -> set[int]:
        return set(self._start_of.values())


class NetworkPath:
    """The path of one direction. It writes into the journal what becomes of each crossed packet.

    `hold` is how much longer a reordered packet takes. Times are in ticks.
    """

    def __init__(self, settings: LinkSettings, timeline: Timeline, streams: Streams, hold: int):
        self.active = needs_path(settings, timeline)
        """While it is false, each packet just takes the link's `delay`, and costs no work here."""
        self.last_due = 0
        """No packet that has crossed is handed over later than this."""
        self.has_reordered = False
        self.unreached = {name: set(getattr(settings, name).packets) for name in SELECTIONS}
        """By setting, the packets that it lists and that have not crossed."""
        self.numbered_packets = 0
        """How many have crossed while it was active. With `only`, those that it matches."""
        self.spells = {
            name: FaultSpells(settings.initial(name), timeline.changed_steps(name))
            for name in PATH_SETTINGS
        }
        self._effects = [kind(settings, streams) for kind in EFFECTS]
        self._values = {e.name: Varying(e.initial, timeline.steps(e.name)) for e in self._effects}
        self._hold = hold
        self._in_order_until = 0  # a packet that was due sooner than this would overtake another
        # When a packet last crossed while the path was not active. Later ones must not overtake it.
        self._latest_plain_crossing: int | None = None
        self._held: deque[Passage] = deque()
        self._counted = None if settings.only is None else count(1)
        self._spared: set[int] = set()
        self._nth: dict[int, int] = {}  # with `only`, of each waiting packet that it matches

    @property
    def latest_step(self) -> int:
        """The time of the latest change that it has reached. No packet may cross before that."""
        return max(varying.since for varying in self._values.values()) if self.active else -1

    def spare(self, serial: int) -> None:
        """Note that `only` does not match a packet that is yet to arrive."""
        if self._counted is not None:
            self._spared.add(serial)

    def change(self, time: int, name: str, value: Any, *, restores: bool = False) -> None:
        """Add a step, at a time that is later than all that the path has seen.

        One that `restores` what the scenario has is no new fault.
        """
        if not self.active:  # the packets that are on their way must not be overtaken
            self.active = True
            if self._latest_plain_crossing is not None:
                delay = self._values["delay"].at(time)
                self._in_order_until = self._latest_plain_crossing + delay
                self.last_due = self._in_order_until
        self._values[name].ahead.add((time, value))
        if restores:
            self.spells[name].end()
        else:
            self.spells[name].add(time, value)

    def take(self, journal: Journal, until: int) -> None:
        """Act on a journal of a link on which no further attempt can end by `until`."""
        if self._counted is not None:
            self._count_matches(journal, self._counted)
        if not self.active:
            for attempt in reversed(journal.attempts):
                if attempt.fate is Fate.DELIVERED:
                    self._latest_plain_crossing = attempt.end
                    break
            return
        passages = self._passages(journal)
        self._tick_off(passages)
        for effect in self._effects:
            varying = self._values[effect.name]
            rest = passages
            while rest:
                value = varying.at(rest[0].end)
                # This many crossed before the setting next changes.
                alike = bisect_left(rest, varying.ahead.next_time, key=_end)
                effect.apply(rest[:alike], value)
                spells = self.spells[effect.name]
                if spells.unmet and effect.concerns(rest[:alike]):
                    spells.meet(varying.since)
                rest = rest[alike:]
            varying.at(until)  # so that steps do not pile up while the link is idle
        lost = [Loss(one.end, one.packet, Cause.PATH) for one in passages if one.lost]
        if lost:
            journal.losses = sorted(journal.losses + lost, key=_time)
        journal.handovers = self._line_up(passages)

    def close(self, journal: Journal) -> None:
        """The link has stopped, so nothing more can pass the packets that are held."""
        if self.active:
            journal.handovers = [*(journal.handovers or ()), *self._held]
            self._held.clear()

    def _tick_off(self, passages: list[Passage]) -> None:
        """Count these packets, and strike them from `unreached`."""
        numbers = [passage.nth for passage in passages if passage.nth]
        self.numbered_packets += len(numbers)
        for listed in self.unreached.values():
            if listed:
                listed.difference_update(numbers)

    def _count_matches(self, journal: Journal, counted: "count[int]") -> None:
        for packet in journal.arrivals:
            if packet.serial not in self._spared:
                self._nth[packet.number] = next(counted)
        self._spared.difference_update(journal.dropped, (one.serial for one in journal.arrivals))
        for loss in journal.losses:
            self._nth.pop(loss.packet.number, None)

    def _passages(self, journal: Journal) -> list[Passage]:
        passages = []
        counts_all = self._counted is None
        delivered = Fate.DELIVERED
        for attempt in journal.attempts:
            if attempt.fate is delivered:
                packet = attempt.packet
                nth = packet.number + 1 if counts_all else self._nth.pop(packet.number, 0)
                attempt.passage = passage = Passage(packet, nth, attempt.end)
                passages.append(passage)
        return passages

    def _line_up(self, passages: list[Passage]) -> list[Passage]:
        """Keep the order but for held packets, and return those whose place is now certain."""
        lined_up = []
        held = self._held
        latest = self._in_order_until
        for passage in passages:
            if passage.lost:
                continue
            if passage.due < latest:
                passage.due = latest
            latest = passage.due
            while held and held[0].due <= latest:
                lined_up.append(held.popleft())
            if passage.held:
                passage.due += self._hold
                held.append(passage)
                self.has_reordered = True
            else:
                lined_up.append(passage)
        self._in_order_until = latest
        self.last_due = max(latest, held[-1].due) if held else latest
        return lined_up


def needs_path(settings: LinkSettings, timeline: Timeline) -> bool:
    """Whether packets meet more than a constant delay."""
    from_the_start = settings.in_force().keys() - {"delay"}
    return bool(PATH_SETTINGS & (from_the_start | timeline.settings))
