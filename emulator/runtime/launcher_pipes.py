"""A launched role's pipes to the launcher. The other end is `emulator.runs.child`.

On standard input, the launcher sends one line of JSON with the role's settings, and in the end a
`DISMISSAL`. End of file before that means that the launcher has died. On standard output, the role
reports in lines of JSON.
"""

import json
import os
from typing import Any

from emulator.errors import JamlinkError, RunError

DISMISSAL = b"\x04"
"""JSON escapes control characters, so this is recognised even after a line that was cut short."""

_DIED = "the launcher vanished"


class LauncherPipes:
    def __init__(self) -> None:
        self._reports = os.dup(1)
        os.dup2(2, 1)  # keeps a policy's prints out of the reports

    def read_settings(self) -> dict[str, Any]:
        line = bytearray()
        while not line.endswith(b"\n"):
            line += self._read()
        return dict(json.loads(line))

    def wait_for_end(self) -> RunError:
        """Block until the launcher dismisses the role or dies, and return which it was."""
        try:
            while True:
                self._read()
        except RunError as error:
            return error

    def _read(self) -> bytes:
        data = os.read(0, 65_536)
        if not data:
            raise RunError(_DIED)
        if DISMISSAL in data:
            raise RunError("the launcher ended the run")
        return data

    def report(self, **message: object) -> bool:
        """Send a line of JSON, and return whether that was possible."""
        try:
            return os.write(self._reports, json.dumps(message).encode() + b"\n") > 0
        except OSError:
            return False

    def report_error(self, error: JamlinkError) -> bool:
        """Return whether the launcher will show the error to the user.

        A dying process closes its pipes one by one, so a write can succeed after this role or
        another has seen the launcher die. News of its death is therefore never sent to it.
        """
        return str(error) != _DIED and self.report(error=str(error)[:4000], status=error.status)
