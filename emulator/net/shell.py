"""The trio shell: it owns a role's sockets, timer and signals."""

import contextlib
import gc
import os
import signal
import socket
import threading
from collections.abc import Callable
from select import select
from time import monotonic_ns
from typing import Any

import trio

from emulator.errors import JamlinkError, RunError
from emulator.net.role import Role
from emulator.net.timer import precise_timer

Handler = Callable[[bytes, Any, int], None]
"""Takes a datagram, its source and the time."""
OnError = Callable[[OSError], None]
Tap = Callable[[bytes, Any, bool], None]
"""Takes a datagram, its far end, and whether it is going out."""

_LARGEST_DATAGRAM = 65_536
_EARLY_NS = 100_000
"""How long before a link event we wake to prepare it; the rest is spun."""
_REPLY_NS = 250_000
"""How long to spin for an answer that is on its way: a sleeping core is slow to wake."""
_SLICE_NS = 2_000_000
"""The longest that one socket keeps trio from the others."""
_LONE_SLICE_NS = 100_000_000
"""With no other socket, trio only has signals to deliver."""
_LINGER_NS = 30_000_000
_ORPHAN_GRACE_S = 3.0


def send(sock: socket.socket, data: bytes, address: Any = None) -> None:
    """Never fails: a full buffer or an ICMP error is a loss like any other."""
    try:  # noqa: SIM105 - a context manager costs as much as the call
        sock.send(data) if address is None else sock.sendto(data, address)
    except OSError:
        pass


class Shell:
    """Runs one role on `sock` until it finishes, or raises `JamlinkError`."""

    def __init__(self, sock: socket.socket, tap: Tap | None = None) -> None:
        self._sock, self._tap = sock, tap
        self._nursery: trio.Nursery | None = None
        self._error: JamlinkError | None = None
        self._held: list[tuple[bytes, Any]] | None = None
        self._deadline: float = 0
        self._polled_at = 0
        self._watched = False

    def send(self, data: bytes, address: Any = None) -> None:
        """The role's way out."""
        if self._held is not None:
            self._held.append((data, address))
            return
        send(self._sock, data, address)
        if self._tap is not None:
            self._tap(data, address, True)

    def watch(self, sock: socket.socket, handler: Handler, on_error: OnError | None = None) -> None:
        """Pass a further socket's datagrams to `handler`, until it is given to `close`."""
        assert self._nursery is not None
        self._watched = True
        self._nursery.start_soon(self._read, sock, handler, on_error)

    def close(self, sock: socket.socket) -> None:
        trio.lowlevel.notify_closing(sock)
        sock.close()

    def run(self, role: Role, lifeline: int | None = None) -> None:
        """The file descriptor `lifeline` ends when the launcher does."""
        self._role = role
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

    async def _read(self, sock: socket.socket, handler: Handler, on_error: OnError | None) -> None:
        def drain() -> None:
            until = monotonic_ns() + _SLICE_NS
            while sock.fileno() >= 0 and (now := monotonic_ns()) < until:
                try:
                    data, source = sock.recvfrom(_LARGEST_DATAGRAM)
                except BlockingIOError:
                    return
                except OSError as error:
                    if on_error is not None:
                        on_error(error)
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
                self._poll(monotonic_ns())
            self._pump()
        except JamlinkError as error:
            self._error = error
            self._role.abort(error)
        if self._error is not None or self._role.finished:
            self._nursery.cancel_scope.cancel()

    def _pump(self) -> None:
        """Serve the role's own socket and deadlines for as long as they keep coming.

        A trip through trio's scheduler on cold caches costs more than the rest of a hop. So while
        the link is busy and trio has no other socket to serve, short waits are made right here.
        """
        role, sock, timer = self._role, self._sock, self._timer
        now = monotonic_ns()
        until = now + (_SLICE_NS if self._watched else _LONE_SLICE_NS)
        while not role.finished and now < until:
            wake_at = self._deadline - _EARLY_NS if role.urgent else self._deadline
            spinning = role.expecting and now < self._polled_at + _REPLY_NS
            if now < wake_at and not spinning:
                linger = 0 if self._watched else min(wake_at, self._polled_at + _LINGER_NS) - now
                if not select([sock], (), (), max(linger, 0) / 1e9)[0] and linger < wake_at - now:
                    break
            try:
                data, source = sock.recvfrom(_LARGEST_DATAGRAM)
            except OSError:  # nothing there, or an ICMP error
                now = monotonic_ns()
                if now >= self._deadline:
                    self._poll(now)
                elif now >= wake_at:
                    self._poll_ahead(int(self._deadline))
                    now = monotonic_ns()
            else:
                role.receive(data, source, monotonic_ns())
                if self._tap is not None:
                    self._tap(data, source, False)
                self._poll(now := monotonic_ns())
        timer.set(self._deadline - _EARLY_NS if role.urgent else self._deadline)

    def _poll(self, now: int) -> None:
        self._polled_at, self._deadline = now, self._role.poll(now)

    def _poll_ahead(self, due: int) -> None:
        """Do the work of a link event in advance, and send its datagrams when it is due."""
        held: list[tuple[bytes, Any]] = []
        self._held = held
        try:
            self._poll(due)
        finally:
            self._held = None
            while monotonic_ns() < due:
                pass  # never sched_yield: on a busy machine that gives away milliseconds
        for data, address in held:
            self.send(data, address)
