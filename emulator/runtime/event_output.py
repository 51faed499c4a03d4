"""Writes a role's `--events` on a thread, so that a slow reader cannot hold up the link."""

import contextlib
import os
import queue
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

from emulator.runtime.threads import start_thread


@contextlib.contextmanager
def printing_events(path: Path | None) -> Iterator[Callable[[str], None]]:
    """Yields a function that prints lines to that file, or else to standard output.

    Leaving the block waits until every line has been written.
    """
    unwritten: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def print_soon(lines: str) -> None:
        if lines:
            unwritten.put(lines)

    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(path.open("a", encoding="utf-8")) if path else sys.stdout
        writer = start_thread(lambda: _write_all(unwritten, stream), "jamlink events")
        stack.callback(writer.join)
        stack.callback(unwritten.put, None)
        yield print_soon


def _write_all(unwritten: "queue.SimpleQueue[str | None]", stream: TextIO | None) -> None:
    """A reader that has gone, as `head` does, is no reason to fail the other roles' run."""
    while (lines := unwritten.get()) is not None:
        if stream is None:
            continue
        data = lines.encode(stream.encoding, errors="replace")
        with contextlib.suppress(OSError):
            while data:  # past the stream's buffer, which would fail again as the process exits
                data = data[os.write(stream.fileno(), data) :]
