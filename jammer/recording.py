"""Writes a live run's directory from the events that the jammer emits."""

from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

from emulator.errors import RunError
from emulator.results.directory import append_change, return_folder, write_scenario, write_summary
from emulator.results.recorder import Recorder
from emulator.results.summary import Summary
from emulator.scenario import plugins
from emulator.scenario.change_tables import as_forward
from emulator.scenario.scenario import RETURN, replaying, table_of, toml_of_change
from emulator.scenario.setup import Setup
from emulator.wire.messages import Ready

from .events import Changed, Closed, JamAimed, JammerEvent, Opened, Progressed

_LONGEST_POLICY_NAME = 200
_FORMAT_OF_CHANGES = 3
"""The first file format that has `[[change]]` tables, and jams of the return link's own."""


class Recording:
    """The record of a live run, which is written to its directory as the run goes on."""

    def __init__(self, setup: Setup, folder: Path) -> None:
        self._setup = setup
        self._folder = folder
        self._forward: _Record | None = None  # until it is opened, and after a failure
        self._returning: _Record | None = None

    def take(self, events: deque[JammerEvent]) -> None:
        """Remove the events and write them down.

        After a failure it writes no more, and the opening summary stays: counts would describe
        rows that are not in the files.
        """
        try:
            while events:
                self._write(events.popleft())
        except RunError:
            self._forward = self._returning = None
            raise

    def _write(self, event: JammerEvent) -> None:
        if isinstance(event, Opened):
            self._open(event)
            return
        if self._forward is None:
            return
        match event:
            case Progressed(returning=False):
                self._forward.recorder.add(event.rows)
            case Progressed(returning=True) if self._returning is not None:
                self._returning.recorder.add(event.rows)
            case Changed(table):
                self._forward.add_change(table)
                if self._returning is not None:
                    for own in as_forward([table], self._setup.timebase):
                        self._returning.add_change(own)
            case JamAimed():
                self._forward.keep_jams_apart()
            case Closed(returning=False):
                self._forward.close(event, self._returning)
            case Closed(returning=True) if self._returning is not None:
                self._returning.close(event)

    def _open(self, opened: Opened) -> None:
        folder = self._folder
        setup = _as_run(self._setup, opened.senders[0], folder)
        if self._setup.returning is not None:
            back = _as_run(self._setup.returning, opened.senders[1], folder)
            if setup.returning and setup.returning.policy_name != back.policy_name:
                table = dict(back.policy_table)
                setup = replace(setup, scenario=setup.scenario.replace({"return.policy": table}))
            # It is written first, so that it is there whenever the forward link's record opens.
            self._returning = _Record(back, opened.senders[1], return_folder(folder), replay=True)
        self._forward = _Record(setup, opened.senders[0], folder, replay=setup.tunnel)


def _as_run(setup: Setup, sender: Ready, folder: Path) -> Setup:
    """The setup with the policy that the sending role says it runs."""
    name = plugins.short_name(sender.policy or "unknown")[:_LONGEST_POLICY_NAME]
    if name == setup.policy_name:
        return setup
    # Its code is on that role's machine; here it may only name a file of this folder.
    return setup.with_policy(plugins.anchor(name, folder))


class _Record:
    """The files of one direction: its scenario, its events and its summary.

    Args:
        replay: Whether the saved scenario must take its events from these files. That is so when
            they come from outside, and only the record has them.
    """

    def __init__(self, setup: Setup, sender: Ready, folder: Path, *, replay: bool) -> None:
        self._setup = setup
        self._folder = folder
        self._replay = replay
        self._summary = Summary.opening(
            setup, "tunnel" if setup.tunnel else "live", sender.guarantee
        )
        self._scenario = setup.scenario
        self._commanded_changes: list[str] = []  # as text, since there may be very many
        # The summary comes last, so that the directory opens from the moment that it has one.
        self._save_scenario()
        self.recorder = Recorder(setup, folder, keep=False)
        write_summary(folder, self._summary.as_dict())

    def add_change(self, table: dict[str, Any]) -> None:
        text = toml_of_change(table)
        self._commanded_changes.append(text)
        if "rate" in table and not self._setup.guarantees_survive_changes:
            self._summary.guarantee = None
        if self._summary.format < _FORMAT_OF_CHANGES:
            self._summary.format = _FORMAT_OF_CHANGES
            self._save()
        else:
            append_change(self._folder, text)

    def keep_jams_apart(self) -> None:
        """Make a replay read the return link's jams from that link's own record.

        After a jam in one direction alone, the forward link's jams do not say what hit the other.
        """
        if not (self._replay and "jams" in table_of(self._scenario, RETURN)):
            self._scenario = replaying(self._scenario, self._folder.absolute(), "return.jams")
            self._replay = True
            self._summary.format = max(self._summary.format, _FORMAT_OF_CHANGES)
            self._save()

    def close(self, closed: Closed, returning: "_Record | None" = None) -> None:
        summary = self._summary
        timebase = self._setup.timebase
        self.recorder.close()
        seconds = closed.reached / timebase.per_second
        summary.close(seconds, self.recorder, closed.padding_bytes, closed.failure)
        summary.counts.delivered_packets = closed.received_packets
        summary.counts.delivered_bytes = closed.received_bytes
        summary.counts.settle_queue()
        summary.live = closed.live
        summary.tunnel = closed.tunnel
        summary.notes = [*summary.notes, *closed.notes]
        summary.add_doubts(closed.doubts)
        if returning is not None:
            summary.include(returning._summary)
        was_stopped = closed.failure is None and closed.reached != self._setup.duration
        if self._setup.tunnel or was_stopped:
            duration = timebase.exact(max(closed.reached, timebase.per_ns))
            self._scenario = self._scenario.replace({"run.duration": duration})
        self._replay |= closed.commanded
        self._save()

    def _save(self) -> None:
        self._save_scenario()
        write_summary(self._folder, self._summary.as_dict())

    def _save_scenario(self) -> None:
        scenario = self._scenario
        if self._replay:
            scenario = replaying(scenario, self._folder.absolute())
        write_scenario(self._folder, scenario, self._summary.format, self._commanded_changes)
