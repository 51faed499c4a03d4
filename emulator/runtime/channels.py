"""Unix sockets between the launcher and its supporting processes, which can carry descriptors."""

import errno
import os
import select
import socket
from collections.abc import Callable

from emulator.runtime.liveness import LAUNCHER_LOOK_S, LOOK_S, WatchedProcess

_LONGEST_MESSAGE = 2**20
_MOST_DESCRIPTORS = 16

Received = tuple[bytes, list[int]]
"""A message and its descriptors. An empty message means that the other end has gone."""


def channel_pair() -> tuple[socket.socket, socket.socket]:
    """Both ends block, even if the user's program has called `socket.setdefaulttimeout`."""
    pair = socket.socketpair(type=socket.SOCK_SEQPACKET)
    for end in pair:
        end.setblocking(True)
    return pair


def inherited_channel(descriptor: int) -> socket.socket:
    channel = socket.socket(fileno=descriptor)
    channel.setblocking(True)
    return channel


def is_readable(channel: socket.socket, timeout_s: float) -> bool:
    poll = select.poll()  # `select.select` fails on descriptors from 1,024 on
    poll.register(channel, select.POLLIN)
    return bool(poll.poll(1000 * timeout_s))


def receive(channel: socket.socket, check: Callable[[], None] = lambda: None) -> Received:
    """Wait for a message. `check` is called every `LOOK_S`, and ends the wait by raising."""
    while not is_readable(channel, LOOK_S):
        check()
    try:
        data, descriptors, flags, _ = socket.recv_fds(channel, _LONGEST_MESSAGE, _MOST_DESCRIPTORS)
    except ConnectionError:
        return b"", []
    for descriptor in descriptors:
        os.set_inheritable(descriptor, False)
    if flags & socket.MSG_CTRUNC:  # the kernel has discarded those for which we had no room
        for descriptor in descriptors:
            os.close(descriptor)
        raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))
    return data, descriptors


def next_request(channel: socket.socket, launcher: WatchedProcess) -> Received:
    """Wait for the launcher's next message, or for its end."""
    while not is_readable(channel, LAUNCHER_LOOK_S):
        if launcher.has_ended:
            return b"", []
    return receive(channel)


def hang_up(channel: socket.socket) -> None:
    """Close it so that the other end notices, even while a forked process holds a copy."""
    with channel:
        if channel.fileno() >= 0:
            channel.shutdown(socket.SHUT_RDWR)
