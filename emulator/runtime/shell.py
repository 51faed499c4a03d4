"""The trio shell: it owns a role's sockets, timer and signals.

There is a task for each socket, one for the timer and one for signals. Each does the same when it
wakes: it hands the role all that has come, polls it once, sends what is in its outbox, and sets
the timer to its deadline. The busier the link, the more has come at each wake-up, so the cost of
the event loop is shared by more packets.

On a quiet link the caches are cold at each wake-up, and a step takes some 0.2 ms. That would be
most of the lag, so for an event of the link the timer has a head start: see `_keep_time`.
"""

import contextlib
import gc
import selectors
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

Tap = Callable[[bytes, Any, bool], None]
"""Takes a datagram, its far end, and whether it is going out."""

_HEAD_START_NS = 250_000
_READS_TO_EMPTY = 128
"""Enough for a socket whose buffer is full of the shortest datagrams."""


def send(sock: socket.socket, data: bytes, address: Any = None) -> None:
    """Send a datagram. It never fails: a full buffer or an ICMP error is a loss like any other."""
    try:
        if address is None:
            sock.send(data)
        elif type(address) is ancillary.Origin:
            ancillary.send(sock, data, address, address.answer_from)
        else:
            sock.sendto(data, address)
    except OSError:
        pass


class Shell:
    """Runs one role on `sock`.

    `tap` sees each datagram of that socket.
    """

    def __init__(self, sock: socket.socket, *, tap: Tap | None = None) -> None:
        self._sock = sock
        self._tap = tap
        self.after_step: list[Callable[[], None]] = []
        """These are called whenever the role has acted and its datagrams have left."""
        self._error: JamlinkError | None = None
        self._stopped = False
        self._readers: dict[socket.socket, Callable[[], None]] = {}

    def run(self, role: Role, on_start: Callable[[], None] = lambda: None) -> None:
        """Return when the role has finished, or raise `JamlinkError`.

        `on_start` is called once the event loop runs.
        """
        self._role = role
        role.send_now = partial(send, self._sock)
        gc.freeze()  # a full collection would stall the link while it walked every imported module
        trio.run(self._main, on_start)
        if self._error is not None:
            raise self._error

    def watch(self, sock: socket.socket, read: Callable[[], None]) -> None:
        """Call `read` whenever a further socket has datagrams, until it is given to `close`."""
        self._readers[sock] = read
        self._nursery.start_soon(self._listen, sock, read)

    def read_waiting(self) -> None:
        """Read now all that waits at the further sockets, as far as a flood allows."""
        with selectors.DefaultSelector() as selector:
            for sock, read in self._readers.items():
                selector.register(sock, selectors.EVENT_READ, read)
            for _ in range(_READS_TO_EMPTY if self._readers else 0):
                if not (ready := selector.select(0)):
                    return
                for key, _ in ready:
                    key.data()

    def close(self, sock: socket.socket) -> None:
        del self._readers[sock]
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
                self._on_wildcard = ancillary.enable(self._sock, tunnelled=False)
                self._nursery.start_soon(self._listen, self._sock, self._read)
                async for _ in received:
                    self._step(lambda: self._role.interrupt(monotonic_ns()))

    async def _keep_time(self) -> None:
        """Do the work of an event of the link early, and send its datagrams on time."""
        while True:
            at = self._role.punctual_at
            is_imminent = at - monotonic_ns() <= _HEAD_START_NS
            self._step(lambda: None, at=int(at) if is_imminent else 0)
            await self._timer.wait()

    async def _listen(self, sock: socket.socket, read: Callable[[], None]) -> None:
        with contextlib.suppress(trio.ClosedResourceError):
            while sock.fileno() >= 0:
                await trio.lowlevel.wait_readable(sock)
                self._step(read)

    def _read(self) -> None:
        for data, items, _, address in ancillary.receive_all(self._sock):
            source = ancillary.Origin(address, items) if self._on_wildcard else address
            if self._tap is not None:
                self._tap(data, source, False)
            self._role.receive(data, source, monotonic_ns())

    def _step(self, take_in: Callable[[], None], at: int = 0) -> None:
        """Call `take_in`, poll the role, send its datagrams, and set the timer.

        If the time `at` is still to come, the role is polled as of then, and its datagrams are held
        until then.
        """
        if self._stopped:
            return
        try:
            take_in()
            deadline = self._role.poll(max(monotonic_ns(), at))
            while monotonic_ns() < at:
                pass
            self._carry_out()
            self._timer.set(min(deadline, self._role.punctual_at - _HEAD_START_NS))
        except JamlinkError as error:
            self._error = error
            self._role.abort(error)
            with contextlib.suppress(JamlinkError):  # the first error is the one to report
                self._carry_out()
        if self._error is not None or self._role.finished:
            self._stopped = True
            self._nursery.cancel_scope.cancel()

    def _carry_out(self) -> None:
        self._role.hand_over()
        datagrams = self._role.outbox
        self._role.outbox = []
        for data, address in datagrams:
            send(self._sock, data, address)
        if self._tap is not None:
            for data, address in datagrams:
                self._tap(data, address, True)
        for function in self.after_step:
            function()
