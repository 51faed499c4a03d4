"""Writes a live run's directory from the events that the jammer emits."""

from collections import deque
from dataclasses import replace
from pathlib import Path

from emulator.errors import RunError
from emulator.results.directory import return_folder, write_scenario, write_summary
from emulator.results.recorder import Recorder
from emulator.results.summary import Summary
from emulator.scenario import plugins
from emulator.scenario.scenario import Scenario, replaying
from emulator.scenario.setup import Setup
from emulator.wire.messages import Ready

from .events import Closed, JammerEvent, Opened, Progressed

_LONGEST_POLICY_NAME = 200


class Recording:
    def __init__(self, setup: Setup, folder: Path) -> None:
        self._setup, self._folder = setup, folder
        self._records: list[_Record] = []  # one for each direction

    def take(self, events: deque[JammerEvent]) -> None:
        """Remove the events and write them down.

        After a failure it writes no more, and the opening summary stays: counts would describe
        rows that are not in the files.
        """
        try:
            while events:
                self._write(events.popleft())
        except RunError:
            self._records = []
            raise

    def _write(self, event: JammerEvent) -> None:
        match event:
            case Opened():
                self._open(event)
            case Progressed() if self._records:
                self._records[event.returning].recorder.add(event.rows)
            case Closed(returning=True) if self._records:
                self._records[1].close(event)
            case Closed() if self._records:
                self._records[0].close(event, *self._records[1:])

    def _open(self, opened: Opened) -> None:
        setup, folder = _as_run(self._setup, opened.senders[0], self._folder), self._folder
        if self._setup.returning is None:
            self._records = [_Record(setup, opened.senders[0], folder, replay=setup.tunnel)]
            return
        back = _as_run(self._setup.returning, opened.senders[1], folder)
        if setup.returning and setup.returning.policy_name != back.policy_name:
            table = back.scenario.tables["policy"]
            setup = replace(setup, scenario=setup.scenario.replace({"return.policy": table}))
        self._records = [
            _Record(setup, opened.senders[0], folder, replay=setup.tunnel),
            _Record(back, opened.senders[1], return_folder(folder), replay=True),
        ]


def _as_run(setup: Setup, sender: Ready, folder: Path) -> Setup:
    """The setup with the policy that the sending role says it runs."""
    name = plugins.short_name(sender.policy or "unknown")[:_LONGEST_POLICY_NAME]
    if name == setup.policy_name:
        return setup
    # Its code is on that role's machine; here it may only name a file of this folder.
    return setup.with_policy(plugins.anchor(name, folder))


class _Record:
    """One direction's. With `replay`, events come from outside, and only the record has them."""

    def __init__(self, setup: Setup, sender: Ready, folder: Path, *, replay: bool) -> None:
        self._setup, self._folder, self._replay = setup, folder, replay
        self._summary = Summary.opening(
            setup, "tunnel" if setup.tunnel else "live", sender.guarantee
        )
        self._write_scenario(setup.scenario)
        write_summary(folder, self._summary.as_dict())
        self.recorder = Recorder(setup, folder, keep=False)

    def close(self, closed: Closed, returning: "_Record | None" = None) -> None:
        summary, timebase, scenario = self._summary, self._setup.timebase, self._setup.scenario
        self.recorder.close()
        seconds = closed.reached / timebase.per_second
        summary.close(seconds, self.recorder, closed.padding_bytes, closed.failure)
        summary.counts.delivered_packets = closed.received_packets
        summary.counts.delivered_bytes = closed.received_bytes
        summary.counts.settle_queue()
        summary.live, summary.tunnel = closed.live, closed.tunnel
        summary.notes = [*summary.notes, *closed.notes]
        if returning is not None:
            summary.include(returning._summary)
        if self._setup.tunnel:
            duration = timebase.exact(max(closed.reached, timebase.per_ns))
            self._write_scenario(scenario.replace({"run.duration": duration}))
        elif closed.commanded:
            self._replay = True
            self._write_scenario(scenario)
        write_summary(self._folder, summary.as_dict())

    def _write_scenario(self, scenario: Scenario) -> None:
        if self._replay:
            scenario = replaying(scenario, self._folder.absolute())
        write_scenario(self._folder, scenario, self._setup.format)
