"""Takes events out of a link's journal: into counts, a digest, files and memory."""

import contextlib
import hashlib
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emulator import limits
from emulator.errors import RunError
from emulator.model.link import Journal
from emulator.model.timebase import Timebase
from emulator.record.directory import writing
from emulator.record.rows import HEADERS, Kind, format_rows
from emulator.record.trace import DELIVERED, LENGTH, Rows, Trace, as_rows


@dataclass
class Counts:
    arrived_packets: int = 0
    arrived_bytes: int = 0
    delivered_packets: int = 0
    delivered_bytes: int = 0
    attempts: int = 0
    jammed_attempts: int = 0
    jams: int = 0


class Recorder:
    """With a `folder` it streams to the CSV files there; with `keep` it can give a `trace`."""

    def __init__(self, timebase: Timebase, folder: Path | None, *, keep: bool) -> None:
        self.counts = Counts()
        self._timebase, self._keep = timebase, keep
        self._hash = hashlib.sha256(HEADERS["attempts"])
        self._kept: dict[Kind, list[Rows]] = {kind: [] for kind in HEADERS}
        self._files: dict[Kind, io.FileIO] = {}
        self._failure: RunError | None = None
        for kind, header in HEADERS.items() if folder else ():
            path = Path(folder or "", f"{kind}.csv")
            with writing(path):
                self._files[kind] = io.FileIO(path, "w")
            self._append(kind, header)

    @property
    def digest(self) -> str:
        """The SHA-256 of attempts.csv."""
        return self._hash.hexdigest()

    def drain(self, journal: Journal, *, last: bool = False) -> None:
        """Record and remove what the journal holds. Its latest jam stays until the `last` call."""
        jams = len(journal.jams) if last else max(len(journal.jams) - 2, 0)
        rows = as_rows(journal.arrivals, 2), as_rows(journal.jams[:jams], 2)
        attempts = as_rows(journal.attempts, 5)
        del journal.arrivals[:], journal.jams[:jams], journal.attempts[:]
        self.add(*rows, attempts)

    def add(self, arrivals: Rows, jams: Rows, attempts: Rows) -> None:
        if self._failure is not None:
            raise self._failure  # the files have a hole, so the counts no longer describe them
        counts = self.counts
        delivered = int(attempts[:, DELIVERED].sum())
        counts.arrived_packets += len(arrivals)
        counts.arrived_bytes += int(arrivals[:, 1].sum())
        counts.delivered_packets += delivered
        counts.delivered_bytes += int(attempts[:, LENGTH] @ attempts[:, DELIVERED])
        counts.attempts += len(attempts)
        counts.jammed_attempts += len(attempts) - delivered
        counts.jams += len(jams)
        for kind, rows in zip(HEADERS, (arrivals, jams, attempts), strict=True):
            if self._keep:
                self._kept[kind].append(rows)
            if kind == "attempts" or self._files:
                text = format_rows(kind, rows, self._timebase)
                if kind == "attempts":
                    self._hash.update(text)
                if self._files and text:
                    self._append(kind, text)
        if max(counts.arrived_packets, counts.jams, counts.attempts) > 1.01 * limits.EVENTS:
            raise RunError(f"the run passed the limit of {limits.EVENTS:,} events; shorten it")

    def _append(self, kind: Kind, text: bytes) -> None:
        file = self._files[kind]
        size = file.tell()
        try:
            with writing(Path(str(file.name))):
                while text:
                    text = text[file.write(text) :]
        except RunError as error:
            with contextlib.suppress(OSError):
                file.truncate(size)  # keep whole lines only
            self._failure = error
            raise

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1].close()

    def trace(self, duration: int) -> Trace:
        arrivals, jams, attempts = (np.concatenate(self._kept[kind]) for kind in HEADERS)
        return Trace(self._timebase, duration, arrivals, jams, attempts)
