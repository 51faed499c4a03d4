"""Background threads, and the signals that they must not take."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def signals_blocked() -> Iterator[None]:
    """Signals that come for this thread within the block are handled as it ends."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # may raise for a Ctrl-C
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def start_thread(target: Callable[[], None], name: str) -> threading.Thread:
    """Start a daemon thread that takes no signals.

    All of them thus reach the main thread, which may wait for them.
    """
    thread = threading.Thread(target=target, name=name, daemon=True)
    with signals_blocked():  # It inherits the mask. A signal could come before it had set its own.
        thread.start()
    return thread
