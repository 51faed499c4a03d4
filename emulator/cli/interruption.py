"""Ctrl-C and SIGTERM, as one exception."""

import signal

_asked = False


class Interrupted(BaseException):
    """Not `KeyboardInterrupt`, which Typer would turn into a status of its own."""


def catch_signals() -> None:
    def interrupt(*_: object) -> None:
        global _asked
        _asked = True
        raise Interrupted

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)


def check() -> None:
    """Raise again: an exception from a signal is lost if it lands in an import's callbacks."""
    if _asked:
        raise Interrupted
