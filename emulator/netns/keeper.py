"""The process that makes the namespaces, serves requests for sockets in them, and cleans up.

It is a process of its own because one that has entered a user namespace can never leave it. It
outlives the launcher: when that hangs up, or dies even by SIGKILL, it ends every program that is
still in the namespaces.

Each message is JSON, with file descriptors attached. The first holds the packet sockets of the two
sides, their namespaces, and the user namespace if there is one. It also gives the folder with
the hosts' names, or says why they cannot have any.
"""

import contextlib
import errno
import json
import os
import shutil
import signal
import socket
import sys
from pathlib import Path

from emulator.netns import names, system, wiring
from emulator.netns.sides import FAR, NEAR, WIRES
from emulator.runtime import channels
from emulator.runtime.liveness import launcher_process


def _gain_privilege() -> list[int]:
    """Become able to set up networks. Returns the new user namespace's descriptor, if it made one.

    Root does without one if it can, to keep its rights to all files.
    """
    user = os.geteuid()
    group = os.getegid()
    with contextlib.suppress(PermissionError):
        if user == 0 and system.may_set_up_networks():
            system.unshare(system.NEW_NETWORK)
            return []
    system.unshare(system.NEW_USER)
    Path("/proc/self/setgroups").write_text("deny")
    Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
    Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
    return [os.open("/proc/self/ns/user", os.O_RDONLY)]


def _answer(channel: socket.socket, message: dict[str, object], descriptors: list[int]) -> None:
    try:
        socket.send_fds(channel, [json.dumps(message).encode()], descriptors)
    except OSError as error:
        if error.errno != errno.ETOOMANYREFS:
            raise
        # The limit on open files also bounds the descriptors that all a user's sockets carry.
        channel.send(json.dumps({"errno": error.errno}).encode())


def _serve(channel: socket.socket, namespaces: dict[str, int]) -> None:
    """Make each socket that the launcher asks for, until it hangs up.

    Between requests the keeper stays on the far side, whose sockets the launcher reads from /proc.
    """
    launcher = launcher_process()
    while request := channels.next_request(channel, launcher)[0]:
        side, *arguments = json.loads(request)
        system.enter(namespaces[side])
        try:
            made = [socket.socket(*arguments).detach()]
            message: dict[str, object] = {}
        except OSError as error:
            made = []
            message = {"errno": error.errno}
        system.enter(namespaces[FAR.name])
        _answer(channel, message, made)
        for descriptor in made:
            os.close(descriptor)


def _new_network() -> int:
    """Move into a new network namespace, and return its descriptor."""
    system.unshare(system.NEW_NETWORK)
    return os.open("/proc/self/ns/net", os.O_RDONLY)


def _offer_names(far_names: list[str], stack: contextlib.ExitStack) -> dict[str, object]:
    try:
        folder = names.write_copies(far_names)
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        names.use_copies(folder)  # to see whether programs will be able to
    except OSError as error:
        return {"no_names": error.strerror}
    return {"names": str(folder)}


def main(channel: socket.socket, mtu: int, scratch: str, far_names: list[str]) -> None:
    """`scratch` is the programs' temporary folder, if they have one, which is to end with them."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    namespaces = {}
    sockets = []
    step = "user"
    try:
        user = _gain_privilege()
        step = "network"
        wires = _new_network()
        for index, side in enumerate((NEAR, FAR)):
            host = _new_network()
            namespaces[side.name] = host
            system.enter(wires)
            sockets.append(wiring.add_wire(index, host, mtu).detach())
            system.enter(host)
            wiring.set_up_host(side)
    except OSError as error:
        _answer(channel, {"errno": error.errno, "step": step}, [])
        return
    with contextlib.ExitStack() as stack:
        if scratch:
            stack.callback(system.remove_folder, Path(scratch))
        message = _offer_names(far_names, stack)
        stack.callback(system.end_processes_in, namespaces.values())
        _answer(channel, message, [*sockets, *namespaces.values(), *user])
        # The last close of a packet socket takes the kernel a while. The roles do it side by side.
        for descriptor in sockets:
            os.close(descriptor)
        _serve(channel, {**namespaces, WIRES: wires})


if __name__ == "__main__":
    with contextlib.suppress(ConnectionError):  # the launcher has gone
        descriptor, mtu, scratch, *far_names = sys.argv[1:]
        main(channels.inherited_channel(int(descriptor)), int(mtu), scratch, far_names)
