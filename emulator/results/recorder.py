"""Takes a link's events, a batch at a time, into counts, a digest, files and memory."""

import hashlib
import io
from pathlib import Path

import numpy as np

from emulator import limits
from emulator.errors import RunError
from emulator.link.counts import Counts
from emulator.link.history import EventRows, History, Rows, as_rows, no_rows
from emulator.results.csv_files import HEADERS, FileKind, file_name, format_rows, kinds_for
from emulator.results.directory import append_whole, writing
from emulator.scenario.setup import Setup

_MOST_EVENTS = 1.01 * limits.EVENTS
"""A little over the limit, which was checked before the run against only an estimate."""


class Recorder:
    """Counts the events of one direction of a link, and computes their digest.

    With a `folder` it also streams them to the CSV files there. With `keep` it holds them in
    memory, and can give a `history`.
    """

    def __init__(self, setup: Setup, folder: Path | None, *, keep: bool) -> None:
        self.counts = Counts()
        self._timebase = setup.timebase
        self._deadline = setup.rules.deadline
        self._timeline = setup.timeline
        self._folder = folder
        self._keep = keep
        kinds = kinds_for(setup.arrival_columns)
        self._arrivals = kinds[0]
        self._hash = hashlib.sha256(HEADERS["attempts"])
        self._kept: dict[FileKind, list[Rows]] = {kind: [] for kind in HEADERS}
        self._files: dict[FileKind, io.FileIO] = {}
        self._last_jam = as_rows([], [])
        self._failure: RunError | None = None
        if folder is not None:
            for kind in kinds:
                self._create(kind)

    def _create(self, kind: FileKind) -> None:
        path = Path(self._folder or "", file_name(kind))
        # If a file of a later format is there after `claim`, it is the user's, and must stay.
        mode = "x" if kind in ("losses", "handovers") else "w"
        with writing(path):
            self._files[kind] = io.FileIO(path, mode)
        self._append(kind, HEADERS[kind])

    @property
    def digest(self) -> str:
        """The SHA-256 of attempts.csv."""
        return self._hash.hexdigest()

    def add(self, events: EventRows) -> None:
        if self._failure is not None:
            raise self._failure  # the files have a hole, so the counts no longer describe them
        counts = self.counts
        counts.add(events)
        if events.revised_end is not None:
            self._revise_last_jam(events.revised_end)
        self._add(self._arrivals, events.arrivals)
        self._add("jams", events.jams)
        self._add("attempts", events.attempts)
        self._add("losses", events.losses)
        if events.handovers is not None:
            self._add("handovers", events.handovers)
        offered = counts.arrived_packets + counts.dropped_packets
        if max(offered, counts.jams, counts.attempts) > _MOST_EVENTS:
            raise RunError(f"the run passed the limit of {limits.EVENTS:,} events; shorten it")

    def _add(self, kind: FileKind, rows: Rows) -> None:
        if not len(rows):
            return
        if kind == "jams":
            self._last_jam = rows[-1:]
        if self._keep:
            self._kept[kind].append(rows)
        if kind == "attempts" or self._files:
            text = format_rows(kind, rows, self._timebase)
            if kind == "attempts":
                self._hash.update(text)
            if self._files:
                if kind not in self._files:
                    self._create(kind)
                self._append(kind, text)

    def _revise_last_jam(self, end: int) -> None:
        """A jam is written as soon as it begins, so one that grows must be written again."""
        if self._keep:
            self._kept["jams"][-1] = self._kept["jams"][-1][:-1]
        if file := self._files.get("jams"):
            line = format_rows("jams", self._last_jam, self._timebase)
            with writing(Path(str(file.name))):
                file.truncate(file.seek(-len(line), io.SEEK_CUR))
        self._add("jams", as_rows([self._last_jam[0, 0]], [end]))

    def _append(self, kind: FileKind, text: bytes) -> None:
        try:
            append_whole(self._files[kind], text)
        except RunError as error:
            self._failure = error
            raise

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1].close()

    def history(self, duration: int) -> History:
        def whole(kind: FileKind) -> Rows:
            return np.concatenate([no_rows(HEADERS[kind].count(b",") + 1), *self._kept[kind]])

        kinds: list[FileKind] = [self._arrivals, "jams", "attempts", "losses"]
        arrivals, jams, attempts, losses = map(whole, kinds)
        events = EventRows(arrivals, jams, attempts, losses, handovers=whole("handovers"))
        return History.of(self._timebase, duration, events, self._deadline, self._timeline)


def digest_of(history: History) -> str:
    """The digest that a `Recorder` of these events would give."""
    text = HEADERS["attempts"] + format_rows("attempts", history.attempts, history.timebase)
    return hashlib.sha256(text).hexdigest()
