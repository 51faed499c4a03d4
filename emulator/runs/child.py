"""The launcher's handle on a role's process. The other end is `emulator.runtime.launcher_pipes`."""

import contextlib
import json
import os
import signal
import threading
from collections.abc import Sequence

from emulator.errors import JamlinkError, RunError, error_for
from emulator.runtime.launcher_pipes import DISMISSAL
from emulator.runtime.spawning import spawn
from emulator.runtime.threads import start_thread


class Child:
    """Sets `changed` whenever the role sends a message or exits."""

    def __init__(
        self,
        name: str,
        arguments: Sequence[str],
        changed: threading.Event,
        descriptors: Sequence[int] = (),
    ) -> None:
        self.name = name
        self.listening: str | None = None
        self.succeeded = False
        self._error: JamlinkError | None = None
        self._changed = changed
        (stdin, orders), (reports, stdout) = os.pipe(), os.pipe()
        self._orders, self._reports = open(orders, "wb"), open(reports, "rb")  # noqa: SIM115
        try:
            self._process = spawn(name, ["--launched", *arguments], stdin, stdout, descriptors)
        finally:
            os.close(stdin)
            os.close(stdout)
        self._status = 0
        self.ended = False
        self._reader = start_thread(self._read, f"jamlink {name}")

    def _read(self) -> None:
        with self._reports as lines:
            for line in lines:
                with contextlib.suppress(ValueError, TypeError):  # skip stray non-JSON output
                    message = json.loads(line)
                    if "error" in message:
                        self._error = error_for(message["status"], message["error"])
                    elif "done" in message:
                        self.succeeded = True
                    else:
                        self.listening = message["listening"]
                self._changed.set()
        self._status = self._process.wait()
        self.ended = True
        self._changed.set()

    def order(self, **orders: object) -> None:
        with contextlib.suppress(OSError):  # the role has died, which `error` reports
            self._orders.write(json.dumps(orders, default=str).encode() + b"\n")
            self._orders.flush()

    @property
    def vanished(self) -> bool:
        """Whether the role exited without reporting either success or an error."""
        return self.ended and not self.succeeded and self._error is None

    @property
    def error(self) -> JamlinkError | None:
        if not self.vanished:
            return self._error if self.ended else None
        status = self._status
        how = f"it {'crashed' if status else 'ended early'} with exit status {status}"
        if status < 0:
            how = f"it was killed by signal {-status} ({signal.strsignal(-status)})"
        return RunError(f"the {self.name} vanished: {how}")

    def end(self, timeout_s: float) -> None:
        """Ask the role to exit, and kill it after the timeout."""
        if not self._orders.closed:
            with contextlib.suppress(OSError), self._orders as pipe:
                pipe.write(DISMISSAL)
        self._reader.join(timeout_s)
        self._process.kill()
        self._process.wait()
