"""The trio shell: it owns a role's sockets, timer and signals.

There is a task for each socket, one for the timer and one for signals. Each does the same when it
wakes: it hands the role all that has come, polls it once, sends what is in its outbox, and sets
the timer to its deadline. The busier the link, the more has come at each wake-up, so the cost of
the event loop is shared by more packets.

On a quiet link the caches are cold at each wake-up, and a step takes some 0.2 ms. That would be
most of the lag, so the jammer's timer has a head start. It is the one tuning device, and no role
knows of it: see `_keep_time`.
"""

import contextlib
import gc
import signal
import socket
from collections.abc import Callable
from functools import partial
from time import monotonic_ns
from typing import Any

import trio

from emulator.errors import JamlinkError
from emulator.runtime import ancillary
from emulator.runtime.role import Role
from emulator.runtime.timer import precise_timer

Handler = Callable[[bytes, Any, int], None]
"""Takes a datagram, its source and the time."""
Receive = Callable[[socket.socket], tuple[bytes, Any]]
"""Reads a datagram and its source."""
OnError = Callable[[OSError], None]
Tap = Callable[[bytes, Any, bool], None]
"""Takes a datagram, its far end, and whether it is going out."""

_LARGEST_DATAGRAM = 65_536
_DATAGRAMS_PER_READ = 256
"""Then the other tasks get their turn, so that a flooded socket cannot starve them."""
_HEAD_START_NS = 250_000


def send(sock: socket.socket, data: bytes, address: Any = None) -> None:
    """Never fails: a full buffer or an ICMP error is a loss like any other."""
    try:
        if address is None:
            sock.send(data)
        elif type(address) is ancillary.Origin:
            ancillary.send(sock, data, address, ancillary.read(address.items)[0])
        else:
            sock.sendto(data, address)
    except OSError:
        pass


def _receive(sock: socket.socket) -> tuple[bytes, Any]:
    return sock.recvfrom(_LARGEST_DATAGRAM)


class Shell:
    """Runs one role on `sock`.

    Args:
        tap: Sees each datagram of that socket.
        after_step: Called whenever the role has acted and its datagrams have left.
        punctual: The role's deadlines are events of the link, and worth some CPU to meet exactly.
    """

    def __init__(
        self,
        sock: socket.socket,
        *,
        tap: Tap | None = None,
        after_step: Callable[[], None] = lambda: None,
        punctual: bool = False,
    ) -> None:
        self._sock, self._tap, self._after_step = sock, tap, after_step
        self._error: JamlinkError | None = None
        self._stopped = False
        self._head_start_ns = _HEAD_START_NS if punctual else 0
        self._deadline: float = 0

    def run(self, role: Role, on_start: Callable[[], None] = lambda: None) -> None:
        """Return when the role has finished, or raise `JamlinkError`.

        `on_start` is called once the event loop runs.
        """
        self._role, role.send_now = role, partial(send, self._sock)
        gc.freeze()  # a full collection would stall the link while it walked every imported module
        trio.run(self._main, on_start)
        if self._error is not None:
            raise self._error

    def watch(
        self,
        sock: socket.socket,
        handler: Handler,
        on_error: OnError | None = None,
        receive: Receive = _receive,
    ) -> None:
        """Pass a further socket's datagrams to `handler`, until it is given to `close`."""
        self._nursery.start_soon(
            self._listen, sock, partial(_read, sock, handler, on_error, receive)
        )

    def close(self, sock: socket.socket) -> None:
        trio.lowlevel.notify_closing(sock)
        sock.close()

    def abort_soon(self, error: JamlinkError) -> None:
        """End the run with this error, unless it has ended. Any thread may call it."""

        def fail() -> None:
            raise error

        with contextlib.suppress(trio.RunFinishedError):
            self._token.run_sync_soon(self._step, fail)

    async def _main(self, on_start: Callable[[], None]) -> None:
        self._token = trio.lowlevel.current_trio_token()
        self._timer = precise_timer()
        signals = trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM)
        with contextlib.closing(self._timer), signals as received:
            async with trio.open_nursery() as self._nursery:
                on_start()
                self._nursery.start_soon(self._keep_time)
                handler = self._role.receive if self._tap is None else self._tapped
                on_wildcard = ancillary.enable(self._sock, traffic_class=False)
                self.watch(
                    self._sock, handler, None, ancillary.receive if on_wildcard else _receive
                )
                async for _ in received:
                    self._step(lambda: self._role.interrupt(monotonic_ns()))

    async def _keep_time(self) -> None:
        """With a head start, it does a deadline's work early, and sends the datagrams on time."""
        while True:
            is_near = self._deadline - monotonic_ns() <= self._head_start_ns
            self._step(lambda: None, at=int(self._deadline) if is_near else 0)
            await self._timer.wait()

    async def _listen(self, sock: socket.socket, read: Callable[[], None]) -> None:
        with contextlib.suppress(trio.ClosedResourceError):
            while sock.fileno() >= 0:
                await trio.lowlevel.wait_readable(sock)
                self._step(read)

    def _tapped(self, data: bytes, source: Any, now: int) -> None:
        assert self._tap is not None
        self._tap(data, source, False)
        self._role.receive(data, source, now)

    def _step(self, hand_over: Callable[[], None], at: int = 0) -> None:
        """If `at` is still to come, the role is polled as of then, and its outbox is held."""
        if self._stopped:
            return
        try:
            hand_over()
            self._deadline = self._role.poll(max(monotonic_ns(), at))
            while monotonic_ns() < at:
                pass
            self._carry_out()
            self._timer.set(self._deadline - self._head_start_ns)
        except JamlinkError as error:
            self._error = error
            self._role.abort(error)
            with contextlib.suppress(JamlinkError):  # the first error is the one to report
                self._carry_out()
        if self._error is not None or self._role.finished:
            self._stopped = True
            self._nursery.cancel_scope.cancel()

    def _carry_out(self) -> None:
        datagrams, self._role.outbox = self._role.outbox, []
        for data, address in datagrams:
            send(self._sock, data, address)
        if self._tap is not None:
            for data, address in datagrams:
                self._tap(data, address, True)
        self._after_step()


def _read(
    sock: socket.socket, handler: Handler, on_error: OnError | None, receive: Receive
) -> None:
    for _ in range(_DATAGRAMS_PER_READ):
        try:
            data, source = receive(sock)
        except BlockingIOError:
            return
        except OSError as error:  # an ICMP error about something that we sent
            if sock.fileno() < 0:
                return
            if on_error is not None:
                on_error(error)
        else:
            handler(data, source, monotonic_ns())
