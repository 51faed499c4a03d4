"""Passes connections and datagrams from a socket in one namespace to a port in another.

It is a plain proxy, so it opens the way to that one port and to nothing else.
"""

import contextlib
import errno
import socket
import struct
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import trio

from emulator import limits
from emulator.errors import RunError, print_warning
from emulator.netns.route import Route
from emulator.runtime.address import Address
from emulator.runtime.spare_ports import spare_socket

_DATAGRAM_BYTES = 65_536
"""Enough for any."""
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
"""A struct linger that is on, for no time."""


async def serve(routes: Sequence[Route], stop: int) -> None:
    """Relay along each route, until the file descriptor `stop` is readable."""
    warn_once = cache(print_warning)
    async with trio.open_nursery() as nursery:
        for route in routes:
            kind = _TcpRelay if route.listener.type == socket.SOCK_STREAM else _UdpRelay
            nursery.start_soon(kind(route, nursery, warn_once).run)
        await trio.lowlevel.wait_readable(stop)
        nursery.cancel_scope.cancel()


class _Relay:
    """What the relays of TCP and of UDP share. Each serves one route."""

    def __init__(self, route: Route, nursery: trio.Nursery, warn: Callable[[str], None]) -> None:
        self._route = route
        self._nursery = nursery
        self._warn = warn
        self._listener = trio.socket.from_stdlib_socket(route.listener)

    def _all_refused(self) -> None:
        if self._route.warning:
            self._warn(self._route.warning)


class _TcpRelay(_Relay):
    """Joins each connection that it accepts to a new one to the target."""

    async def run(self) -> None:
        listeners = [trio.SocketListener(self._listener)]
        await trio.serve_listeners(self._handle, listeners, handler_nursery=self._nursery)

    async def _handle(self, client: trio.SocketStream) -> None:
        streams = [client]
        try:
            server = await self._connect()
            streams.append(server)
            async with trio.open_nursery() as both_ways:
                both_ways.start_soon(_pipe, client, server)
                both_ways.start_soon(_pipe, server, client)
        except* (OSError, RunError, trio.BrokenResourceError):
            for stream in streams:  # a refusal or a reset must not look like an orderly end
                stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        finally:
            for stream in streams:
                stream.socket.close()

    async def _connect(self) -> trio.SocketStream:
        for target in self._route.targets:
            with contextlib.suppress(OSError), contextlib.ExitStack() as on_failure:
                made = self._route.new_socket(target.family, socket.SOCK_STREAM)
                sock = on_failure.enter_context(trio.socket.from_stdlib_socket(made))
                await sock.connect(target)
                on_failure.pop_all()
                return trio.SocketStream(sock)
        self._all_refused()
        raise ConnectionRefusedError


async def _pipe(source: trio.SocketStream, sink: trio.SocketStream) -> None:
    async for data in source:
        await sink.send_all(data)
    await sink.send_eof()


class _UdpRelay(_Relay):
    """Gives each client a socket of its own to the target, so that replies find their way back."""

    async def run(self) -> None:
        self._upstreams: OrderedDict[Any, socket.socket] = OrderedDict()  # most recent last
        while True:
            with contextlib.suppress(OSError, RunError):
                self._pass_on(*await self._listener.recvfrom(_DATAGRAM_BYTES))

    def _pass_on(self, data: bytes, client: Any) -> None:
        if client in self._upstreams:
            self._upstreams.move_to_end(client)
            if _is_taken(self._upstreams[client], data):
                return
            self._forget(client)
        if len(self._upstreams) >= limits.TUNNEL_CLIENTS:
            self._forget(next(iter(self._upstreams)))
        for target in self._route.targets:
            with contextlib.suppress(OSError), contextlib.ExitStack() as on_failure:
                anywhere = Address("::" if target.family == socket.AF_INET6 else "0.0.0.0", 0)
                upstream = spare_socket(anywhere, target.port, self._route.new_socket)
                on_failure.enter_context(upstream).connect(target)
                if _is_taken(upstream, data):
                    on_failure.pop_all()
                    self._upstreams[client] = upstream
                    self._nursery.start_soon(self._return_replies, upstream, client)
                    return
        self._all_refused()

    def _forget(self, client: Any) -> None:
        with self._upstreams.pop(client) as upstream:
            trio.lowlevel.notify_closing(upstream)

    async def _return_replies(self, upstream: socket.socket, client: Any) -> None:
        with upstream, contextlib.suppress(trio.ClosedResourceError):
            while upstream.fileno() >= 0:
                await trio.lowlevel.wait_readable(upstream)
                with contextlib.suppress(OSError):
                    await self._listener.sendto(upstream.recv(_DATAGRAM_BYTES), client)


def _is_taken(upstream: socket.socket, data: bytes) -> bool:
    """Send a datagram, and return False if it is refused. On loopback, that is known at once."""
    try:
        upstream.send(data)
    except ConnectionRefusedError:
        return False
    return upstream.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) != errno.ECONNREFUSED
