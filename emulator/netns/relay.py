"""Passes connections and datagrams from a socket in a namespace to a port of the host.

It is a plain proxy, so it opens the way to that one port and to nothing else.
"""

import contextlib
import socket
import struct
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import trio

from emulator import limits
from emulator.runtime.address import Address, connected_socket

_CHUNK_BYTES = 65_536


async def serve(routes: Sequence[tuple[socket.socket, Address]], stop: int) -> None:
    """Relay from each socket to its address, until the file descriptor `stop` is readable."""
    async with trio.open_nursery() as nursery:
        for sock, target in routes:
            relay = _relay_tcp if sock.type == socket.SOCK_STREAM else _relay_udp
            nursery.start_soon(relay, trio.socket.from_stdlib_socket(sock), target, nursery)
        await trio.lowlevel.wait_readable(stop)
        nursery.cancel_scope.cancel()


async def _relay_tcp(sock: trio.socket.SocketType, target: Address, nursery: trio.Nursery) -> None:
    async def connect() -> trio.SocketStream:
        try:
            return await trio.open_tcp_stream(*target)
        except OSError:  # a service may listen on only one of the two loopback addresses
            other = "127.0.0.1" if target.family == socket.AF_INET6 else "::1"
            return await trio.open_tcp_stream(other, target.port)

    async def handle(client: trio.SocketStream) -> None:
        streams = [client]
        try:
            streams.append(await connect())
            async with trio.open_nursery() as both_ways:
                both_ways.start_soon(_pipe, client, streams[1])
                both_ways.start_soon(_pipe, streams[1], client)
        except* (OSError, trio.BrokenResourceError):
            for stream in streams:  # a refusal or a reset must not look like an orderly end
                stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        finally:
            for stream in streams:
                stream.socket.close()

    await trio.serve_listeners(handle, [trio.SocketListener(sock)], handler_nursery=nursery)


async def _pipe(source: trio.SocketStream, sink: trio.SocketStream) -> None:
    async for data in source:
        await sink.send_all(data)
    await sink.send_eof()


async def _relay_udp(sock: trio.socket.SocketType, target: Address, nursery: trio.Nursery) -> None:
    upstreams: OrderedDict[Any, trio.socket.SocketType] = OrderedDict()  # most recent last

    async def return_replies(upstream: trio.socket.SocketType, client: Any) -> None:
        with upstream, contextlib.suppress(trio.ClosedResourceError):
            while upstream.fileno() >= 0:
                with contextlib.suppress(OSError):  # nobody has the port yet
                    await sock.sendto(await upstream.recv(_CHUNK_BYTES), client)

    while True:
        with contextlib.suppress(OSError):
            data, client = await sock.recvfrom(_CHUNK_BYTES)
            if client not in upstreams:
                if len(upstreams) >= limits.TUNNEL_CLIENTS:
                    upstreams.popitem(last=False)[1].close()
                upstreams[client] = trio.socket.from_stdlib_socket(connected_socket(target))
                nursery.start_soon(return_replies, upstreams[client], client)
            upstreams.move_to_end(client)
            await upstreams[client].send(data)
