"""`jamlink run --events`: prints the jammer's story while the run goes on."""

import codecs
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from emulator.cli import interruption
from emulator.runs.launcher import Roles
from emulator.runs.life import Ends, Life, LifeOptions

_LOOK_S = 0.02


class LiveStory(Ends):
    """The ends of a run whose events are given to `tell`, as lines, while it goes on.

    The jammer writes them to a temporary file. With a pipe, it would hold its lines in memory, and
    be unable to exit, for as long as a pager or Ctrl-Z held up our output.
    """

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._decoder = codecs.getincrementaldecoder("utf-8")()

    def __enter__(self) -> None:
        descriptor, name = tempfile.mkstemp(prefix="jamlink-events-")
        self._file = os.fdopen(descriptor, "rb")
        self._path = Path(name)

    def __exit__(self, *_: object) -> None:
        with self._file:
            self._path.unlink()
            self._pass_on()  # the last lines, also of a run that failed

    def prepare(self, roles: Roles, options: LifeOptions) -> None:
        super().prepare(roles, options)
        roles.options["jammer"].arguments.append(f"--events-file={self._path}")

    def watch(self, life: Life) -> None:
        """Return when the run is over."""
        while not life.wait(_LOOK_S):
            interruption.check()
            self._pass_on()

    def _pass_on(self) -> None:
        self._tell(self._decoder.decode(self._file.read()))
