"""The launcher's hold on the two namespaces."""

import contextlib
import errno
import json
import os
import shutil
import socket
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emulator.errors import RunError
from emulator.netns import names, system
from emulator.netns.sides import FAR, NEAR, WIRES, Side
from emulator.runtime import channels
from emulator.runtime.liveness import LOOK_S, Patience, SilenceError, ending_of
from emulator.runtime.socket_table import sockets_in
from emulator.runtime.spawning import spawn

_INSTEAD = "or use `jamlink tunnel`, which needs none"
_IN_A_CONTAINER = (
    "in a container, allow that (Docker: `--security-opt seccomp=unconfined "
    "--security-opt apparmor=unconfined`)"
)
_TCP_LISTENING = "0A"
_UDP_UNCONNECTED = "07"
"""The states of sockets, as the tables in /proc/net spell them."""
_OUT_OF_DESCRIPTORS = (errno.EMFILE, errno.ENFILE, errno.ETOOMANYREFS)
_KEEPER = "keeper of the namespaces"


class UnavailableError(RunError):
    """This system cannot make the namespaces."""


def _remedy(number: int, step: str) -> str:
    """What the user can do, if making a "user" or "network" namespace failed with this errno."""

    def setting(name: str) -> str:
        with contextlib.suppress(OSError):
            return Path("/proc/sys", name.replace(".", "/")).read_text().strip()
        return ""

    # For each sysctl, the value that forbids namespaces and one that allows them.
    blocking = {
        "kernel.apparmor_restrict_unprivileged_userns": ("1", "0"),
        "kernel.unprivileged_userns_clone": ("0", "1"),
        "user.max_user_namespaces": ("0", "10000"),
        "user.max_net_namespaces": ("0", "10000"),
    }
    for name, (forbids, allows) in blocking.items():
        if setting(name) == forbids:
            return f"an administrator can allow them with `sysctl -w {name}={allows}`"
    if step == "network" and number in (errno.EOPNOTSUPP, errno.EAFNOSUPPORT):
        return "the kernel needs veth and packet sockets (`modprobe -a veth af_packet`)"
    if number == errno.ENOSPC:
        return "raise the limits user.max_user_namespaces and user.max_net_namespaces with sysctl"
    return _IN_A_CONTAINER


class NamespacePair:
    """The near and the far network namespace, and the keeper process that makes them.

    The keeper starts at once; `wait` until the namespaces are there. Call `close` in any case.
    """

    def __init__(self, mtu: int, far_names: Sequence[str], scratch: Path | None) -> None:
        """The keeper removes the folder `scratch` at the end, even if we are killed."""
        if sys.platform != "linux":
            raise UnavailableError(
                f"this needs the network namespaces of Linux; use a Linux machine, {_INSTEAD}"
            )
        self._channel, theirs = channels.channel_pair()
        with theirs, contextlib.ExitStack() as on_failure:
            on_failure.enter_context(self._channel)
            with open(os.devnull, "r+b") as nothing:
                channel = theirs.fileno()
                null = nothing.fileno()
                arguments = [str(channel), str(mtu), str(scratch or ""), *far_names]
                # In a session of its own, it survives what kills the launcher's group.
                self._keeper = spawn("keeper", arguments, null, null, [channel], new_session=True)
            on_failure.pop_all()
        self._lock = threading.Lock()
        self._networks: dict[Side, int] = {}
        self._user: list[int] = []
        """The descriptor of the user namespace, if there is one."""
        self.far_names = far_names
        self._names: Path | None = None

    def wait(self) -> list[socket.socket]:
        """The packet sockets of the near and the far side."""
        message, descriptors = self._receive()
        if (number := message.get("errno")) is not None:
            # This is no `UnavailableError`, which would skip a test that ought to fail.
            if number in _OUT_OF_DESCRIPTORS:
                raise OSError(number, os.strerror(number))
            raise UnavailableError(
                f"cannot make a {message['step']} namespace: {os.strerror(number)}; "
                f"{_remedy(number, message['step'])}, {_INSTEAD}"
            )
        near_socket, far_socket, near, far, *user = descriptors
        self._networks = {NEAR: near, FAR: far}
        self._user = user
        if "names" in message:
            self._names = Path(message["names"])
        elif self.far_names:
            os.close(near_socket)
            os.close(far_socket)
            raise UnavailableError(
                f"cannot give the far host a name, since /etc/hosts cannot be covered with a copy: "
                f"{message['no_names']}; {_IN_A_CONTAINER}, or use the address {FAR.address}"
            )
        return [socket.socket(fileno=near_socket), socket.socket(fileno=far_socket)]

    def _receive(self) -> tuple[dict[str, Any], list[int]]:
        patience = Patience(_KEEPER, self._keeper.watched)
        try:
            data, descriptors = channels.receive(self._channel, patience.check)
        except SilenceError:
            self._keeper.end()  # or its late answer would be taken for that to the next request
            raise
        if not data:
            self._check_keeper(timeout_s=1)
            raise RunError(f"the {_KEEPER} vanished")
        return json.loads(data), descriptors

    def _check_keeper(self, timeout_s: float = 0) -> None:
        if (status := self._keeper.wait(timeout_s)) is not None:
            raise RunError(f"the {_KEEPER} vanished: it {ending_of(status)}")

    def check_open(self) -> None:
        if not self._networks:
            raise RunError("the network is not open; use it in a `with` statement")

    @property
    def has_all_users(self) -> bool:
        """Whether programs there can be any user. A user namespace of ours knows only us."""
        return not self._user

    def enter(self, side: Side) -> None:
        """Move this process to that host. A new process calls it between fork and exec."""
        for descriptor in (*self._user, self._networks[side]):
            system.enter(descriptor)
        if self._names:
            names.use_copies(self._names)

    def new_socket(self, side: Side, family: int, kind: int, protocol: int = 0) -> socket.socket:
        """A socket stays in the namespace where it was made, whoever holds it."""
        return self._socket_in(side.name, family, kind, protocol)

    def new_packet_socket(self) -> socket.socket:
        """One that can send to either host, and receives nothing."""
        return self._socket_in(WIRES, socket.AF_PACKET, socket.SOCK_DGRAM, 0)

    def _socket_in(self, namespace: str, family: int, kind: int, protocol: int) -> socket.socket:
        self.check_open()
        with self._lock:
            with contextlib.suppress(ConnectionError):  # the keeper has died, as we hear next
                self._channel.send(json.dumps([namespace, family, kind, protocol]).encode())
            message, descriptors = self._receive()
        if not descriptors:
            raise OSError(message["errno"], os.strerror(message["errno"]))
        return socket.socket(fileno=descriptors[0])

    def far_listeners(self) -> dict[str, bool]:
        """The far sockets that wait for clients, by inode, and whether the link can reach each.

        They are read from the keeper's entry in /proc, so it raises if the keeper has died.
        """
        found = {}
        for name in self._far_protocols_in_use():
            waiting = _TCP_LISTENING if "tcp" in name else _UDP_UNCONNECTED
            with self._lock, contextlib.suppress(OSError):
                for sock in sockets_in(Path(f"/proc/{self._keeper.watched.pid}/net/{name}")):
                    if sock.state == waiting:
                        found[sock.inode] = not sock.host.is_loopback
        self._check_keeper()
        return found

    def _far_protocols_in_use(self) -> list[str]:
        """The tables worth reading. Even an empty one of TCP takes the kernel milliseconds."""
        counts = ""
        for name in ("sockstat", "sockstat6"):
            with self._lock, contextlib.suppress(OSError):
                counts += Path(f"/proc/{self._keeper.watched.pid}/net/{name}").read_text().lower()
        return [name for name in ("tcp", "tcp6", "udp", "udp6") if f"{name}: inuse 0" not in counts]

    def close(self) -> None:
        """End every program that is still in the namespaces. If the keeper does not, we do."""
        status = None
        try:
            channels.hang_up(self._channel)
            patience = Patience(_KEEPER, self._keeper.watched)
            with contextlib.suppress(SilenceError):
                while (status := self._keeper.wait(LOOK_S)) is None:
                    patience.check()
        finally:
            self._keeper.end()
            if status != 0:
                system.end_processes_in(self._networks.values())
                if self._names:
                    shutil.rmtree(self._names, ignore_errors=True)
            for descriptor in (*self._networks.values(), *self._user):
                os.close(descriptor)
            self._networks = {}
            self._user = []
