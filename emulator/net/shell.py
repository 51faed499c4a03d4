"""The trio shell: it owns a role's sockets, timer and signals."""

import contextlib
import gc
import os
import signal
import socket
import threading
from collections.abc import Callable
from time import monotonic_ns
from typing import Any

import trio

from emulator.errors import JamlinkError, RunError
from emulator.net.role import Role
from emulator.net.timer import precise_timer

Handler = Callable[[bytes, Any, int], None]
"""Takes a datagram, its source and the time."""

_LARGEST_DATAGRAM = 65_536
_EARLY_NS = 60_000
"""How long before a link event the timer wakes us; the rest is spun."""
_REPLY_NS = 100_000
_SLICE_NS = 2_000_000
"""The longest that one socket keeps trio from the others."""
_ORPHAN_GRACE_S = 3.0

_give_way: Callable[[], None] = getattr(os, "sched_yield", lambda: None)


def sending(sock: socket.socket) -> Callable[..., None]:
    """A function that sends a datagram, to an address if one is given, and never fails.

    A full buffer or an ICMP error is a loss like any other, and the channel resends.
    """

    def send(data: bytes, address: Any = None) -> None:
        try:  # noqa: SIM105 - a context manager costs as much as the call
            sock.send(data) if address is None else sock.sendto(data, address)
        except OSError:
            pass

    return send


class Shell:
    """Runs one role until it finishes, or raises `JamlinkError`."""

    def __init__(self) -> None:
        self._nursery: trio.Nursery | None = None
        self._waiting: list[tuple[socket.socket, Handler]] = []
        self._error: JamlinkError | None = None

    def watch(self, sock: socket.socket, handler: Handler) -> None:
        """Pass a further socket's datagrams to `handler`, until it is given to `close`."""
        if self._nursery is None:
            self._waiting.append((sock, handler))
        else:
            self._nursery.start_soon(self._read, sock, handler)

    def close(self, sock: socket.socket) -> None:
        trio.lowlevel.notify_closing(sock)
        sock.close()

    def run(self, role: Role, sock: socket.socket, lifeline: int | None = None) -> None:
        """The file descriptor `lifeline` ends when the launcher does."""
        self._role, self._sock = role, sock
        # A full collection would stall the link while it walked every imported module.
        gc.freeze()
        trio.run(self._main, lifeline)
        if self._error is not None:
            raise self._error

    async def _main(self, lifeline: int | None) -> None:
        self._timer = precise_timer()
        with (
            contextlib.closing(self._timer),
            trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals,
        ):
            async with trio.open_nursery() as self._nursery:
                if lifeline is not None:
                    token = trio.lowlevel.current_trio_token()
                    threading.Thread(target=self._hold, args=(lifeline, token), daemon=True).start()
                self._nursery.start_soon(self._tick)
                self._nursery.start_soon(self._listen)
                for sock, handler in self._waiting:
                    self.watch(sock, handler)
                async for _ in signals:
                    self._serve(lambda: self._role.interrupt(monotonic_ns()))

    async def _tick(self) -> None:
        while True:
            self._serve()
            await self._timer.wait()

    async def _listen(self) -> None:
        while True:
            await trio.lowlevel.wait_readable(self._sock)
            self._serve()

    async def _read(self, sock: socket.socket, handler: Handler) -> None:
        def drain() -> None:
            until = monotonic_ns() + _SLICE_NS
            while sock.fileno() >= 0 and (now := monotonic_ns()) < until:
                try:
                    data, source = sock.recvfrom(_LARGEST_DATAGRAM)
                except BlockingIOError:
                    return
                except OSError:
                    continue
                handler(data, source, now)

        with contextlib.suppress(trio.ClosedResourceError):
            while sock.fileno() >= 0:
                await trio.lowlevel.wait_readable(sock)
                self._serve(drain)

    def _hold(self, lifeline: int, token: trio.lowlevel.TrioToken) -> None:
        def orphaned() -> None:
            raise RunError("the launcher vanished")

        while os.read(lifeline, 4096):
            pass
        with contextlib.suppress(trio.RunFinishedError):
            token.run_sync_soon(self._serve, orphaned)
        threading.Event().wait(_ORPHAN_GRACE_S)
        os._exit(RunError.status)  # only a policy that never yields gets us here

    def _serve(self, first: Callable[[], None] | None = None) -> None:
        assert self._nursery is not None
        if self._nursery.cancel_scope.cancel_called:
            return
        try:
            if first is not None:
                first()
            self._pump()
        except JamlinkError as error:
            self._error = error
            self._role.abort(error)
        if self._error is not None or self._role.finished:
            self._nursery.cancel_scope.cancel()

    def _pump(self) -> None:
        """Work until there is nothing to do for longer than a trip through trio takes."""
        role, receive = self._role, self._sock.recvfrom
        began = active = monotonic_ns()
        deadline: float = 0
        while not role.finished:
            try:
                data, source = receive(_LARGEST_DATAGRAM)
            except OSError:  # nothing there, or an ICMP error
                now = monotonic_ns()
                if now < deadline:
                    soon = role.urgent and deadline - now < _EARLY_NS
                    if not (soon or (role.expecting and now - active < _REPLY_NS)):
                        break
                    _give_way()
                    continue
            else:
                role.receive(data, source, monotonic_ns())
                now = monotonic_ns()
            deadline = role.poll(now)
            active = now
            if now - began > _SLICE_NS:
                break
        self._timer.set(deadline - _EARLY_NS if role.urgent else deadline)
