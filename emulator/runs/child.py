"""One role's process, as the launcher holds it."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence

from emulator.errors import JamlinkError, RunError, error_for
from emulator.net.threads import start_thread


class Child:
    """Sets `news` whenever the role has said something or ended."""

    def __init__(
        self,
        name: str,
        arguments: Sequence[str],
        news: threading.Event,
        descriptors: Sequence[int] = (),
    ) -> None:
        self.name = name
        self.listening: str | None = None
        self._error: JamlinkError | None = None
        self._news, self._done = news, False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "emulator.aliases", name, "--launched", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=descriptors,
            # A role does no linear algebra, and the thread pool spins as it starts.
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C is for the launcher alone, which ends the run in good order.
            process_group=0 if os.name == "posix" else None,
        )
        self.ended = False
        self._reader = start_thread(self._read, f"jamlink {name}")

    def _read(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                with contextlib.suppress(ValueError, TypeError):  # say, a sitecustomize's print
                    said = json.loads(line)
                    if "error" in said:
                        self._error = error_for(said["status"], said["error"])
                    elif "done" in said:
                        self._done = True
                    else:
                        self.listening = said["listening"]
                self._news.set()
        self._process.wait()
        self.ended = True
        self._news.set()

    def order(self, **orders: object) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):  # it has died, which `error` will tell
            self._process.stdin.write(json.dumps(orders, default=str).encode() + b"\n")
            self._process.stdin.flush()

    @property
    def vanished(self) -> bool:
        """It ended before its work was done, and without a word."""
        return self.ended and not self._done and self._error is None

    @property
    def error(self) -> JamlinkError | None:
        if not self.vanished:
            return self._error if self.ended else None
        status = self._process.returncode
        how = f"it {'crashed' if status else 'ended early'} with exit status {status}"
        if status < 0:
            how = f"it was killed by signal {-status} ({signal.strsignal(-status)})"
        return RunError(f"the {self.name} vanished: {how}")

    def end(self, patience_s: float) -> None:
        """Ask the role to end, and kill it if it has not in time."""
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        self._reader.join(patience_s)
        self._process.kill()
        self._process.wait()
