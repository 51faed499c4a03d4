"""Makes and enters namespaces, and clears away what their programs leave.

The system calls go through ctypes, since `os` lacks them or has them only from Python 3.12.
"""

import contextlib
import ctypes
import os
import shutil
import signal
import stat
import sys
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

NEW_USER = 0x10000000
NEW_NETWORK = 0x40000000
_NEW_MOUNTS = 0x20000
_MS_BIND = 0x1000
_MS_REC = 0x4000
_MS_SLAVE = 0x80000
_CAP_NET_ADMIN = 12
_CAP_NET_RAW = 13

_LOOK_S = 0.002
_GRACE_S = 1.0
"""How long processes have to end after one signal, before they are sent the next."""
_PATIENCE_S = 5.0
"""After this long, processes that have outlived SIGKILL are left."""

_libc: Any = ctypes.CDLL(None, use_errno=True) if sys.platform == "linux" else None


def _check(status: int) -> None:
    if status:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))


def unshare(kind: int) -> None:
    _check(_libc.unshare(kind))


def enter(descriptor: int) -> None:
    """Join the namespace that a file descriptor names."""
    _check(_libc.setns(descriptor, 0))


def may_set_up_networks() -> bool:
    """Root in a container may be allowed to make a namespace, but not to put anything in it."""
    status = Path("/proc/self/status").read_text()
    capabilities = int(status.partition("CapEff:")[2].split()[0], 16)
    return all(capabilities >> bit & 1 for bit in (_CAP_NET_ADMIN, _CAP_NET_RAW))


def detach_mounts() -> None:
    """Hide this process's later mounts from the machine. It still sees the machine's."""
    unshare(_NEW_MOUNTS)
    _check(_libc.mount(None, b"/", None, ctypes.c_ulong(_MS_REC | _MS_SLAVE), None))


def bind(source: Path, target: Path) -> None:
    _check(_libc.mount(bytes(source), bytes(target), None, ctypes.c_ulong(_MS_BIND), None))


def end_processes_in(namespaces: Collection[int]) -> None:
    """End every other process in these network namespaces, also one that has become a daemon.

    Only what the run started can be in them. Each gets SIGTERM, and a second later SIGKILL.
    """
    names = {f"net:[{os.fstat(descriptor).st_ino}]" for descriptor in namespaces}
    number = signal.SIGTERM
    give_up_at = time.monotonic() + _PATIENCE_S
    while time.monotonic() < give_up_at:
        processes = _signal_all(names, number)
        if not processes:
            return
        deadline = time.monotonic() + _GRACE_S
        while processes and time.monotonic() < deadline:
            time.sleep(_LOOK_S)
            processes = [pid for pid in processes if _is_inside(pid, names)]
        number = signal.SIGKILL


def _signal_all(names: Collection[str], number: int) -> list[int]:
    """Signal every other process in these namespaces, and return their ids.

    Each is signalled as soon as it is found, so its id has no time to pass to another. A pidfd
    would rule that out, but some builds of Python lack them.
    """
    found = []
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        if pid != os.getpid() and _is_inside(pid, names):
            found.append(pid)
            with contextlib.suppress(OSError):
                os.kill(pid, number)
                os.kill(pid, signal.SIGCONT)
    return found


def _is_inside(pid: int, names: Collection[str]) -> bool:
    """A process that has ended is in no namespace, even before it is reaped."""
    try:
        return os.readlink(f"/proc/{pid}/ns/net") in names
    except OSError:
        return False


def remove_folder(folder: Path) -> None:
    """Remove as much of it as can be, also where a program has made a folder read-only."""
    with contextlib.suppress(OSError):
        folder.chmod(stat.S_IRWXU)
    for parent, names, _ in os.walk(folder):
        for inner in (Path(parent, name) for name in names):
            with contextlib.suppress(OSError):
                if not inner.is_symlink():
                    inner.chmod(stat.S_IRWXU)
    shutil.rmtree(folder, ignore_errors=True)
