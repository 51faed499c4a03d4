"""A link that tells what happens on it. It adds no rule, and a plain link pays nothing for it."""

from functools import partial

from emulator.link.agenda import Upcoming
from emulator.link.journal import Cause, EndedAttempt, Fate, Loss
from emulator.link.link import DOOMED, READY, SENDING, UNAWARE, Decide, Idle, Link, Outcome
from emulator.link.packet import Packet
from emulator.link.queue import MutableQueue
from emulator.link.settings import Rules
from emulator.link.story import Voice, Words
from emulator.link.timebase import NEVER
from emulator.link.units import counted, show_rate

_LENGTHS_SHOWN = 6
_CAUSES = {
    Cause.LOST: "is out of retries",
    Cause.EXPIRED: "can no longer meet its deadline",
    Cause.AQM: "is dropped by CoDel",
    Cause.DEPENDENCY: "is lost with the packet that it comes after",
}


class NarratedLink(Link):
    """A link that tells `voice` of each event. Its methods wrap those of the same name in `Link`.

    With `is_senders`, it is the sender's own link, and tells only what a sender knows. That hears
    of a jam with the feedback, never learns how long one will last, and knows nothing of the path.
    """

    def __init__(
        self,
        queue: MutableQueue,
        rules: Rules,
        upcoming: Upcoming,
        duration: int = NEVER,
        *,
        voice: Voice,
        is_senders: bool = False,
    ) -> None:
        super().__init__(queue, rules, upcoming, duration)
        self._voice = voice
        self._is_senders = is_senders
        self._lost_on_arrival: list[Loss] = []

    def _arrive(self, now: int) -> None:
        size = self._arrivals[0][1]
        arrivals_before = len(self.journal.arrivals)
        super()._arrive(now)
        if len(self.journal.arrivals) > arrivals_before:
            kind, text = "arrival", self._describe_arrival(self.journal.arrivals[-1], size)
        else:
            kind, text = "drop", f"a packet of {counted(size, 'byte')} finds the queue full"
        self._voice.tell(now, kind, text)
        for loss in self._lost_on_arrival:
            self._tell_loss(loss)
        self._lost_on_arrival.clear()

    def _describe_arrival(self, packet: Packet, size: int) -> str:
        parts = [_named(packet)]
        if size != packet.length:
            parts.append(f"padded from {size:,}")
        if packet.deadline is not None:
            parts.append(f"due by {self._voice.show(packet.deadline)}")
        if packet.priority:
            parts.append(f"priority {packet.priority}")
        if packet.after is not None and packet.after >= 0:
            parts.append(f"after packet {packet.after}")
        return ", ".join(parts)

    def _take_turn(self, decide: Decide) -> bool:
        def decide_and_tell(now: int, outcome: Outcome) -> Packet | Idle | None:
            decision = decide(now, outcome)
            if isinstance(decision, Packet):
                again = f" again (attempt {decision.attempts + 1})" if decision.attempts else ""
                text = f"the policy sends {_named(decision)}{again}; {self._waiting()}"
                self._voice.tell(now, "attempt", text)
            elif decision is not None and self.queue:  # with an empty queue there is no choice
                until = ""
                if decision.until != NEVER:
                    until = f" until {self._voice.show(decision.until)}"
                self._voice.tell(now, "idle", f"the policy waits{until}; {self._waiting()}")
            return decision

        return super()._take_turn(decide_and_tell)

    def _waiting(self) -> str:
        """The queue as the policy saw it."""
        queue = self.queue
        lengths = queue.waiting
        if len(lengths) > _LENGTHS_SHOWN:
            return f"queue: {counted(len(queue), 'packet')}, {counted(queue.bytes, 'byte')}"
        return "queue: " + ", ".join(f"{queue.count(length):,} × {length}" for length in lengths)

    def _begin_jam(self, now: int) -> None:
        end = min(self._jams[0][1], self._end_of_time)
        if now > self._jammed_until:
            self._tell_new_jam(now, end)
        elif not self._is_senders:
            lasts = f"until {self._voice.show(max(end, self._jammed_until))}"
            self._voice.tell(now, "jam", f"joins the one that is on, which lasts {lasts}")
        super()._begin_jam(now)

    def _tell_new_jam(self, now: int, end: int) -> None:
        breaks = self.state is SENDING
        is_heard = self.state is READY or (breaks and not self.rules.feedback)
        effect = "breaks no attempt"
        if breaks:
            crossed = self.pace.bytes_by(now)
            packet = self._packet
            effect = (
                f"breaks packet {packet.number} after {crossed:,} of its {packet.length:,} bytes"
            )
        if self._is_senders:
            if is_heard:
                self._voice.tell(now, "jam", effect)
            return
        lasts = f"lasts until {self._voice.show(end)}, and " if end > now else ""
        heard = "; the sender hears at once" if is_heard else ""
        self._voice.tell(now, "jam", f"{lasts}{effect}{heard}")

    def end_jams(self, time: int) -> None:
        if self._jammed_until > time:
            self._voice.tell(time, "clear", "a command ends the jam")
        super().end_jams(time)

    def _finish(self, now: int) -> None:
        packet = self._packet
        if self.state is UNAWARE:
            self._voice.tell(now, "feedback", f"the sender hears that packet {packet.number} broke")
        elif self.state is DOOMED:
            text = f"the sender hears that packet {packet.number} broke: it began during a jam"
            self._voice.tell(now, "feedback", text)
        crossed = self.state is SENDING
        super()._finish(now)
        # An attempt that came too late has its line from the loss of its packet.
        if crossed and (attempt := self.journal.attempts[-1]).fate is Fate.DELIVERED:
            self._voice.tell_later(now, partial(self._describe_delivery, attempt))

    def _describe_delivery(self, attempt: EndedAttempt) -> Words:
        """By the time that this is called, the path has acted on the packet."""
        text = f"packet {attempt.packet.number} has crossed"
        passage = attempt.passage
        if self._is_senders:
            return "delivery", text
        if passage is not None and passage.lost:
            return "loss", f"{text}, but the path loses it"
        due = attempt.end + self.rules.delay if passage is None else passage.due
        marks = [] if due == attempt.end else [f"handed over at {self._voice.show(due)}"]
        if passage is not None:
            effects = {
                "held back": passage.held,
                "duplicated": passage.copies > 1,
                "corrupted": passage.flipped_bit is not None,
            }
            marks += [name for name, happened in effects.items() if happened]
        return "delivery", ", ".join([text, *marks])

    def _record_loss(self, time: int, packet: Packet, cause: Cause) -> None:
        index = len(self.journal.losses)
        super()._record_loss(time, packet, cause)
        for loss in self.journal.losses[index:]:
            # A packet that is lost as it arrives has had no line for its arrival yet.
            if cause is Cause.DEPENDENCY:
                self._lost_on_arrival.append(loss)
            else:
                self._tell_loss(loss)

    def _tell_loss(self, loss: Loss) -> None:
        self._voice.tell(loss.time, "loss", f"packet {loss.packet.number} {_CAUSES[loss.cause]}")

    def _change_rate(self, now: int, rate: int) -> None:
        if rate != self.queue.rate:
            self._voice.tell(now, "rate", f"the rate is now {show_rate(rate)}")
        super()._change_rate(now, rate)


def _named(packet: Packet) -> str:
    return f"packet {packet.number} of {counted(packet.length, 'byte')}"
