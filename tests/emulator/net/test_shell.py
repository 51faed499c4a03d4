"""The shell, under roles that only count."""

import signal
from contextlib import ExitStack
from time import monotonic_ns

import pytest

from emulator.errors import RunError
from emulator.net.address import Address, listening_socket
from emulator.net.role import Role
from emulator.net.shell import Shell


@pytest.fixture
def new_socket():
    with ExitStack() as stack:
        yield lambda: stack.enter_context(listening_socket(Address("127.0.0.1", 0)))


def ring(sock):
    sock.sendto(b"x", sock.getsockname())


class Restless(Role):
    """Its socket is never empty: it sends itself a datagram for each that it gets."""

    name = "sender"

    def __init__(self, sock, on_datagram):
        self.sock, self.on_datagram, self.received, self.aborted = sock, on_datagram, 0, None
        ring(sock)

    def receive(self, data, source, now):
        self.received += 1
        ring(self.sock)
        self.on_datagram()

    def poll(self, now):
        return now + 10**9

    def abort(self, error):
        self.aborted = error


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_busy_role_hears_of_a_signal_before_its_next_datagram(new_socket, number):
    def on_datagram():
        if role.received == 50:
            signal.raise_signal(number)
        role.finished = role.received > 10_000

    role, before = Restless(new_socket(), on_datagram), signal.getsignal(number)
    with pytest.raises(RunError, match="the sender was interrupted"):
        Shell(role.sock).run(role)
    assert role.received == 50
    assert role.aborted is not None
    assert signal.getsignal(number) == before


@pytest.mark.parametrize("floods", [1, 100])
def test_flooded_sockets_starve_neither_the_role_nor_each_other(new_socket, monkeypatch, floods):
    clock, counts = [10**9], {new_socket(): 0 for _ in range(floods)}

    def tick():  # every datagram takes 20 µs
        clock[0] += 20_000

    def handler_for(sock):
        def handler(*_):
            tick()
            counts[sock] += 1
            ring(sock)

        return handler

    def on_datagram():
        tick()
        if role.received == 1:
            for sock in counts:
                shell.watch(sock, handler_for(sock))
                ring(sock)
        role.finished = role.received + sum(counts.values()) > 10_000

    monkeypatch.setattr("emulator.net.shell.monotonic_ns", lambda: clock[0])
    role = Restless(new_socket(), on_datagram)
    shell = Shell(role.sock)
    shell.run(role)
    assert role.received == pytest.approx(6667, rel=0.05)
    assert min(counts.values()) >= 20


def test_the_tap_gets_an_oversized_datagram_whole(new_socket):
    def on_datagram():
        role.finished = role.received == 2

    role, sizes = Restless(new_socket(), on_datagram), []
    role.sock.sendto(bytes(5000), role.sock.getsockname())
    Shell(role.sock, lambda data, *_: sizes.append(len(data))).run(role)
    assert sizes == [1, 5000]


def test_datagrams_that_are_settled_early_leave_on_time(new_socket):
    class Punctual(Role):
        foresight_ns, urgent, due, early = 50_000_000, True, None, 0

        def poll(self, now):
            if self.due is not None and now >= self.due:
                self.early += monotonic_ns() < self.due
                shell.send(self.due.to_bytes(8), sink.getsockname())
            if self.due is None or now >= self.due:
                self.due = now + 20_000_000
            self.finished = self.early == 5
            return self.due

    sink, lateness = new_socket(), []
    shell = Shell(
        new_socket(), lambda due, *_: lateness.append(monotonic_ns() - int.from_bytes(due))
    )
    shell.run(Punctual())
    assert len(lateness) >= 5
    assert min(lateness) >= 0
