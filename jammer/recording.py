"""Writes a live run's directory from the events that the jammer emits."""

from collections import deque
from pathlib import Path

from emulator.errors import RunError
from emulator.record.directory import write_scenario, write_summary
from emulator.record.recorder import Recorder
from emulator.record.summary import Summary
from emulator.scenario import plugins
from emulator.scenario.scenario import replaying
from emulator.scenario.setup import Setup

from .events import Closed, Event, Opened, Progressed

_LONGEST_POLICY_NAME = 200


class Recording:
    def __init__(self, setup: Setup, folder: Path) -> None:
        self._setup, self._folder = setup, folder
        self._recorder: Recorder | None = None

    def take(self, events: deque[Event]) -> None:
        """Remove the events and write them down.

        After a failure it writes no more, and the opening summary stays: counts would describe
        rows that are not in the files.
        """
        try:
            while events:
                self._write(events.popleft())
        except RunError:
            self._recorder = None
            raise

    def _write(self, event: Event) -> None:
        match event:
            case Opened():
                self._open(event)
            case Progressed(batch) if self._recorder is not None:
                self._recorder.add(batch)
            case Closed() if self._recorder is not None:
                self._close(event, self._recorder)

    def _open(self, opened: Opened) -> None:
        """Begin the record, under the policy that the sender says it runs."""
        name = plugins.short_name(opened.sender.policy or "unknown")[:_LONGEST_POLICY_NAME]
        if name != self._setup.policy_name:
            # Its code is on the sender's machine; here it may only name a file of this folder.
            self._setup = self._setup.with_policy(plugins.anchor(name, self._folder))
        setup = self._setup
        self._summary = Summary.opening(
            setup, "tunnel" if setup.tunnel else "live", opened.sender.guarantee
        )
        self._write_scenario(replay=setup.tunnel)
        write_summary(self._folder, self._summary.as_dict())
        self._recorder = Recorder(setup.timebase, self._folder, keep=False)

    def _close(self, closed: Closed, recorder: Recorder) -> None:
        summary, timebase = self._summary, self._setup.timebase
        recorder.close()
        seconds = closed.reached / timebase.per_second
        summary.close(seconds, recorder, closed.padding_bytes, closed.failure)
        summary.counts.delivered_packets = closed.received_packets
        summary.counts.delivered_bytes = closed.received_bytes
        summary.live, summary.tunnel = closed.live, closed.tunnel
        summary.notes = [*summary.notes, *closed.notes]
        if self._setup.tunnel:
            self._write_scenario(replay=True, duration=max(closed.reached, timebase.per_ns))
        elif closed.jammed_on_command:
            self._write_scenario(replay=True)
        write_summary(self._folder, summary.as_dict())

    def _write_scenario(self, *, replay: bool, duration: int | None = None) -> None:
        """With `replay`, events came from outside the scenario, and only the record has them."""
        scenario = self._setup.scenario
        if replay:
            scenario = replaying(scenario, self._folder.absolute(), "arrivals", "jams")
        if duration is not None:
            scenario = scenario.replace({"run.duration": self._setup.timebase.exact(duration)})
        write_scenario(self._folder, scenario)
