"""The trio shell: it owns a role's sockets, timer and signals.

A trip through trio's scheduler on cold caches costs more than the rest of a hop. So trio waits only
while the link is quiet. Once something happens, `_pump` serves every socket, deadline and signal
itself, until the link is quiet again.
"""

import contextlib
import gc
import os
import signal
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterator
from select import select
from time import monotonic_ns
from typing import Any

import trio

from emulator.errors import JamlinkError, RunError
from emulator.net.cores import Affinity
from emulator.net.role import Role
from emulator.net.timer import Nap, precise_timer

Handler = Callable[[bytes, Any, int], None]
"""Takes a datagram, its source and the time."""
OnError = Callable[[OSError], None]
Tap = Callable[[bytes, Any, bool], None]
"""Takes a datagram, its far end, and whether it is going out."""

_LARGEST_DATAGRAM = 65_536
_EARLY_NS = 200_000
"""How long before an urgent deadline we wake to prepare for it."""
_REPLY_NS = 250_000
"""How long to spin for an answer that is on its way."""
_DRAIN_NS = 1_000_000
"""Watched sockets that take longer than this are flooded, and get only a third of our time."""
_LONGEST_REST_NS = 10_000_000
_SLICE_NS = 2_000_000_000
"""The longest that we keep trio waiting, so that the tasks of closed sockets end."""
_QUIET_NS = 100_000_000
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
        self._socks = [sock]
        self._watched: dict[socket.socket, tuple[Handler, OnError | None]] = {}
        self._errands: deque[Callable[[], None]] = deque()
        self._held: list[tuple[bytes, Any]] | None = None
        self._affinity, self._nap = Affinity(), Nap()
        self._deadline: float = 0
        self._polled_at = self._slice_end = self._flooded_until = 0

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
        self._socks.append(sock)
        self._watched[sock] = handler, on_error
        self._nursery.start_soon(self._listen, sock)

    def close(self, sock: socket.socket) -> None:
        self._socks.remove(sock)
        del self._watched[sock]
        trio.lowlevel.notify_closing(sock)
        sock.close()

    def run(self, role: Role, lifeline: int | None = None) -> None:
        """The file descriptor `lifeline` ends when the launcher does."""
        self._role = role
        # A full collection would stall the link while it walked every imported module.
        gc.freeze()
        with contextlib.closing(self._affinity):
            trio.run(self._main, lifeline)
        if self._error is not None:
            raise self._error

    async def _main(self, lifeline: int | None) -> None:
        self._timer, self._token = precise_timer(), trio.lowlevel.current_trio_token()
        with contextlib.closing(self._timer), self._signals():
            async with trio.open_nursery() as self._nursery:
                if lifeline is not None:
                    threading.Thread(target=self._hold, args=(lifeline,), daemon=True).start()
                self._nursery.start_soon(self._tick)
                self._nursery.start_soon(self._listen, self._sock)

    @contextlib.contextmanager
    def _signals(self) -> Iterator[None]:
        """Trio's own receiver would hear of a signal only once the link was quiet."""

        def interrupt(*_: object) -> None:
            self._post(lambda: self._role.interrupt(monotonic_ns()))

        with contextlib.ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
            yield

    def _post(self, errand: Callable[[], None]) -> None:
        """Have `_pump` run something. Safe in a signal handler, and in any thread."""
        self._errands.append(errand)
        with contextlib.suppress(trio.RunFinishedError):
            self._token.run_sync_soon(self._serve, idempotent=True)

    async def _tick(self) -> None:
        while True:
            self._slice_end = 0  # only here, so that many busy sockets share one slice
            self._serve()
            await self._timer.wait()

    async def _listen(self, sock: socket.socket) -> None:
        with contextlib.suppress(trio.ClosedResourceError):
            while sock in self._socks:
                await trio.lowlevel.wait_readable(sock)
                self._serve()

    def _hold(self, lifeline: int) -> None:
        def orphaned() -> None:
            raise RunError("the launcher vanished")

        while os.read(lifeline, 4096):
            pass
        self._post(orphaned)
        threading.Event().wait(_ORPHAN_GRACE_S)
        os._exit(RunError.status)  # only a policy that never yields gets us here

    def _serve(self) -> None:
        assert self._nursery is not None
        if self._nursery.cancel_scope.cancel_called:
            return
        try:
            self._timer.set(self._pump())
        except JamlinkError as error:
            self._error = error
            self._role.abort(error)
        if self._error is not None or self._role.finished:
            self._nursery.cancel_scope.cancel()

    def _pump(self) -> float:
        """Serve the role while it is busy, and return when to wake it next."""
        role, own, affinity = self._role, [self._sock], self._affinity
        now = monotonic_ns()
        self._slice_end = self._slice_end or now + _SLICE_NS
        while now < self._slice_end and not role.finished:
            if self._errands:
                self._errands.popleft()()
                self._poll(now := monotonic_ns())
                continue
            wake_at = self._deadline
            if wake_at - now <= role.foresight_ns:
                wake_at = now
            elif role.urgent:
                wake_at -= _EARLY_NS
            socks, until = self._socks, self._polled_at + _QUIET_NS
            if now < self._flooded_until:
                socks, until = own, self._flooded_until
            wait = (wake_at if wake_at < until else until) - now
            spin = role.expecting and affinity.roomy and now < self._polled_at + _REPLY_NS
            ready = select(socks, (), (), wait / 1e9 if wait > 0 and not spin else 0)[0]
            if ready == own:
                self._receive()
            elif ready:
                self._read(ready)
            now = monotonic_ns()
            if ready or now >= self._deadline:
                self._poll(now)
            elif now >= wake_at:
                self._poll_ahead(int(self._deadline))
            elif now >= until and socks is not own:
                self._slice_end = 0
                return wake_at
            if role.core != affinity.core:
                affinity.move(role.core)
            now = monotonic_ns()
        return now

    def _receive(self) -> None:
        try:
            data, source = self._sock.recvfrom(_LARGEST_DATAGRAM)
        except OSError:  # an ICMP error
            return
        self._role.receive(data, source, monotonic_ns())
        if self._tap is not None:
            self._tap(data, source, False)

    def _read(self, ready: list[socket.socket]) -> None:
        """Each watched socket gives one datagram, and more while there is time."""
        if self._sock in ready:
            self._receive()
        began = monotonic_ns()
        for sock in ready:
            if sock in self._watched:  # the role may just have closed it
                self._drain(sock, began + _DRAIN_NS)
        now = monotonic_ns()
        if now - began >= _DRAIN_NS:
            self._flooded_until = now + min(2 * (now - began), _LONGEST_REST_NS)

    def _drain(self, sock: socket.socket, until: int) -> None:
        handler, on_error = self._watched[sock]
        while True:
            try:
                data, source = sock.recvfrom(_LARGEST_DATAGRAM)
            except BlockingIOError:
                return
            except OSError as error:
                if on_error is not None:
                    on_error(error)
            else:
                handler(data, source, monotonic_ns())
            if monotonic_ns() >= until:
                return

    def _poll(self, now: int) -> None:
        self._polled_at, self._deadline = now, self._role.poll(now)

    def _poll_ahead(self, due: int) -> None:
        """Do the work of a link event in advance, and send its datagrams when it is due."""
        held: list[tuple[bytes, Any]] = []
        self._held, urgent = held, self._role.urgent
        try:
            self._poll(due)
        finally:
            self._held = None
            self._nap.until(due, sharp=urgent)
        for data, address in held:
            self.send(data, address)
