"""Ctrl-C and SIGTERM, as one exception."""

import signal

_signalled = False


class Interrupted(BaseException):
    """Ctrl-C or SIGTERM has come.

    It is not a `KeyboardInterrupt`, which Typer would turn into a status of its own.
    """


def catch_signals() -> None:
    def interrupt(*_: object) -> None:
        global _signalled
        _signalled = True
        raise Interrupted

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)


def check() -> None:
    """Raise `Interrupted` if a signal has come.

    The handler's own exception can be lost: Python ignores exceptions in weak-reference callbacks,
    which run during imports.
    """
    if _signalled:
        raise Interrupted
