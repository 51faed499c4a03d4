"""What a process inherits from whoever starts it, and what jamlink must do about that."""

import contextlib
import os
import signal
import sys
import threading

from emulator.errors import warn_caller

_VARIABLES_READ_AT_START = ("PYTHON", "LD_", "LC_", "LANG")
_STATUS_LINES = (
    "Umask",
    "Uid",
    "Gid",
    "Groups",
    "Cap",
    "NoNewPrivs",
    "Seccomp",
    "Cpus_allowed",
    "Mems_allowed",
)
_NAMESPACES = ("cgroup", "ipc", "mnt", "net", "time_for_children", "user", "uts")
_FILES = ("limits", "cgroup", "oom_score_adj")
_THREAD = "/proc/thread-self"


def circumstances() -> object:
    """What a new process would inherit from this thread, and a fork request cannot carry.

    A fork server may serve only while these are as they were when it started. Linux only.
    """
    found: dict[str, object] = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_VARIABLES_READ_AT_START)
    }
    with open(f"{_THREAD}/status") as status:
        found["status"] = [line for line in status if line.startswith(_STATUS_LINES)]
    for name in _NAMESPACES:
        with contextlib.suppress(FileNotFoundError):  # an older kernel lacks some
            found[f"ns/{name}"] = os.readlink(f"{_THREAD}/ns/{name}")
    for name in _FILES:
        with contextlib.suppress(FileNotFoundError), open(f"{_THREAD}/{name}") as file:
            found[name] = file.read()
    root = os.stat("/")
    found["root"] = root.st_dev, root.st_ino
    found["priority"] = os.getpriority(os.PRIO_PROCESS, 0), os.sched_getscheduler(0)
    found["process"] = os.getpid()
    return found


_sigchld_was_ignored = False


def keep_exit_statuses() -> None:
    """Stop ignoring SIGCHLD, for the rest of this process's life.

    While it is ignored, the kernel discards each child's exit status, and `subprocess` reports 0.
    """
    global _sigchld_was_ignored
    if sys.platform == "win32" or signal.getsignal(signal.SIGCHLD) != signal.SIG_IGN:
        return
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        _sigchld_was_ignored = True
    else:
        warn_caller(
            "SIGCHLD is ignored, so every program will seem to succeed; call "
            "signal.signal(signal.SIGCHLD, signal.SIG_DFL) on the main thread first"
        )


def restore_sigchld() -> None:
    """Between fork and exec, give a command the disposition that we were started with."""
    if _sigchld_was_ignored:
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
