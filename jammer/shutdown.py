"""The end of a run: stopping the link, draining it, and closing the record."""

from collections.abc import Mapping

from emulator.errors import JamlinkError, RunError
from emulator.results.doubts import (
    EndedDirection,
    doubt_about_missed,
    doubt_about_undeliverable,
    doubts_about,
)
from emulator.wire.messages import Stop

from .clear_replies import ReplyForwarder
from .commands import Answer, Request
from .paced_link import PacedLink
from .roster import Roster
from .steering import Steering


class Shutdown:
    """Brings a run to its end, in up to three steps.

    1. `stop` brings the end of the link forward, if someone asks for that.
    2. Once the link has ended, `drain` is called until both roles have made their final reports.
    3. `close` says goodbye, and emits the final figures. A run that fails goes straight to it.
    """

    def __init__(
        self, paced: PacedLink, roster: Roster, replies: ReplyForwarder, steering: Steering
    ) -> None:
        self._paced = paced
        self._roster = roster
        self._replies = replies
        self._steering = steering
        self._directions = paced.directions
        self._forward = paced.directions[0]
        self._stopped_early = False

    def stop(self, _: Request, now: int) -> Answer:
        """The `stop` command. A launcher then waits `in_flight_s` longer for delayed packets."""
        planned = self._paced.duration
        self._paced.stop(now)
        if self._paced.duration < planned:
            self._stopped_early = True
        in_flight = [one.seconds_past_end(one.path.last_due) for one in self._directions]
        in_flight.append(self._forward.seconds_past_end(self._replies.last_due))
        return {
            "link_time_s": self._paced.duration / self._forward.timebase.per_second,
            "in_flight_s": max(*in_flight, 0.0),
        }

    def on_stop_message(self, _: Stop, now: int) -> None:
        """A role of a tunnel has been signalled to end."""
        self._paced.check_started()
        self.stop({}, now)

    def check_not_stopped_early(self) -> None:
        if self._stopped_early:
            reached = self._forward.timebase.show(self._paced.duration)
            raise RunError(f"the run was stopped at link time {reached}")

    def drain(self) -> None:
        """Pass on the last bytes, and tell each role of the end once it has been sent them all."""
        for direction in self._directions:
            direction.catch_up(direction.link.duration)  # late bytes may have come
            if direction.tally.sending.final:
                direction.finish()
        for name in self._roster.peers:
            if all(one.drained for one in self._directions if one.receiver_name == name):
                self._roster.tell_to_end(name, self._paced.duration)

    @property
    def has_final_reports(self) -> bool:
        tally = self._forward.tally
        return tally.sending.final and tally.receiving.final

    def close(self, error: JamlinkError | None, ignored: Mapping[str, int]) -> None:
        """Say goodbye, and emit the final figures of each direction.

        Args:
            error: Why the run has failed, if it has.
            ignored: How many datagrams the jammer has ignored, by reason.
        """
        self._roster.say_goodbye(error)
        ended = [direction.settle() for direction in self._directions]
        missed = sum(direction.tally.missed for direction in self._directions)
        doubts = self._doubts_about_figures(missed)
        if error is None:  # a run that failed has no need to explain its missing faults
            doubts += self._doubts_about_faults(ended)
        was_commanded = self._steering.has_steered or self._stopped_early
        for direction in reversed(self._directions):
            is_forward = direction is self._forward
            direction.tally.close(
                str(error) if error else None,
                reached=direction.reached,
                padding_bytes=direction.link.padding_bytes,
                resent=self._roster.resent,
                ignored=dict(ignored),
                doubts=doubts if is_forward else [],
                commanded=was_commanded and is_forward,
                has_missed=missed > 0,
            )

    def _doubts_about_figures(self, missed: int) -> list[str]:
        doubts = []
        if missed:
            doubts.append(doubt_about_missed(missed))
        if undeliverable := self._forward.tally.undeliverable:
            doubts.append(doubt_about_undeliverable(undeliverable))
        return doubts

    def _doubts_about_faults(self, ended: list[EndedDirection]) -> list[str]:
        has_carried_packets = any(one.counts.arrived_packets for one in ended)
        doubts = self._steering.doubts(has_carried_packets=has_carried_packets)
        return doubts + doubts_about(ended, was_faulted=self._steering.has_faulted)
