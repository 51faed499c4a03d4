"""The entry point: installs signal handlers, runs the command, and maps errors to exit statuses."""

import gc
import os
import sys

from emulator.cli import interruption
from emulator.errors import JamlinkError, RunError
from emulator.runtime import inheritance, spawning

_LIVE_COMMANDS = ("run", "tunnel", "exec", "hunt")
"""These start roles, and so need the fork server."""


def _replace_closed_streams() -> None:
    """Open /dev/null in place of each standard stream that is closed, as by `<&-` or `>&-`.

    Otherwise our next socket would get that number, and be taken for the stream.
    """
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            stream = open(os.devnull, mode)  # noqa: SIM115 - it gets the lowest free number
            os.set_inheritable(stream.fileno(), True)
            setattr(sys, name, stream)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads slow the start
    os.environ.pop("MPLBACKEND", None)  # a bad backend would fail, and we only write files
    _replace_closed_streams()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # the terminal may lack characters such as µ
    try:
        interruption.catch_signals()
        inheritance.keep_exit_statuses()
        if len(sys.argv) > 1 and sys.argv[1] in _LIVE_COMMANDS:
            spawning.warm_up()
        # Imports make many objects and no garbage, so the usual threshold of 700 only slows them.
        gc.set_threshold(100_000)
        from emulator.cli.app import app

        app(prog_name="jamlink")
    except (JamlinkError, interruption.Interrupted, MemoryError) as error:
        message = "out of memory" if isinstance(error, MemoryError) else str(error) or "interrupted"
        print(f"error: {message}", file=sys.stderr)
        sys.exit(getattr(error, "status", RunError.status))
    finally:
        gc.freeze()  # so that the interpreter does not search them all again as it exits
