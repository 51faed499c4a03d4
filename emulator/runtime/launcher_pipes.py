"""A launched role's pipes to the launcher. The other end is `emulator.runs.child`.

On standard input, the launcher sends one line of JSON with the role's settings, and in the end a
`DISMISSAL`. End of file before that means that the launcher has died. On standard output, the role
reports in lines of JSON.
"""

import json
import os
import queue
import select
from collections.abc import Callable
from typing import Any

from emulator.errors import JamlinkError, RunError
from emulator.runtime.liveness import LAUNCHER_LOOK_S, WatchedProcess, launcher_process
from emulator.runtime.threads import start_thread

DISMISSAL = b"\x04"
"""JSON escapes control characters, so this is recognised even after a line that was cut short."""

_DIED = "the launcher vanished"
_STDIN, _STDOUT, _STDERR = range(3)
_BYTES_PER_READ = 65_536
_LONGEST_ERROR = 4000
"""In characters."""


def _read_unless_ended(launcher: WatchedProcess) -> bytes:
    # On Windows, `select` cannot wait for a pipe. It need not, since processes there do not fork.
    while os.name == "posix" and not select.select([_STDIN], [], [], LAUNCHER_LOOK_S)[0]:
        if launcher.has_ended:
            return b""
    return os.read(_STDIN, _BYTES_PER_READ)


class LauncherPipes:
    """The role's end of both pipes. Making one redirects standard output to standard error."""

    def __init__(self) -> None:
        self._reports = os.dup(_STDOUT)
        os.dup2(_STDERR, _STDOUT)  # keeps a policy's prints out of the reports
        self._settings: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def watch(self, on_end: Callable[[RunError], None]) -> None:
        """Call `on_end` on another thread when the launcher dismisses the role, or dies."""
        start_thread(lambda: on_end(self._read_until_end()), "jamlink launcher")

    def read_settings(self) -> dict[str, Any]:
        return dict(json.loads(self._settings.get()))

    def _read_until_end(self) -> RunError:
        line = bytearray()
        launcher = launcher_process()
        while data := _read_unless_ended(launcher):
            if DISMISSAL in data:
                return RunError("the launcher ended the run")
            line += data
            if line.endswith(b"\n"):
                self._settings.put(bytes(line))
        return RunError(_DIED)

    def report(self, **message: object) -> bool:
        """Send a line of JSON, and return whether that was possible."""
        try:
            return os.write(self._reports, json.dumps(message).encode() + b"\n") > 0
        except OSError:
            return False

    def report_error(self, error: JamlinkError) -> bool:
        """Report an error, and return whether the launcher will show it to the user.

        A dying process closes its pipes one by one, so a write can succeed after this role or
        another has seen the launcher die. News of its death is therefore never sent to it.
        """
        if str(error) == _DIED:
            return False
        return self.report(error=str(error)[:_LONGEST_ERROR], status=error.status)
