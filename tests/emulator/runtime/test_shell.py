"""The shell, under roles that only count."""

import signal
from contextlib import ExitStack
from time import monotonic_ns

import pytest

from emulator.errors import RunError
from emulator.runtime.address import Address, listening_socket
from emulator.runtime.ancillary import receive_all
from emulator.runtime.role import Role
from emulator.runtime.shell import Shell


@pytest.fixture
def new_socket():
    with ExitStack() as stack:
        yield lambda: stack.enter_context(listening_socket(Address("127.0.0.1", 0)))


def ring(sock):
    sock.sendto(b"x", sock.getsockname())


class Restless(Role):
    """Its socket is never empty: it has 300 datagrams, and sends itself one for each it gets."""

    name = "sender"
    finished = False

    def __init__(self, sock, on_datagram, waiting=300):
        super().__init__()
        self.sock, self.on_datagram, self.aborted = sock, on_datagram, None
        self.received = self.polls = 0
        for _ in range(waiting):
            ring(sock)

    def receive(self, data, source, now):
        self.received += 1
        ring(self.sock)
        self.on_datagram()

    def poll(self, now):
        self.polls += 1
        return now + 10**9

    def abort(self, error):
        self.aborted = error


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_busy_role_hears_of_a_signal_within_a_few_batches(new_socket, number):
    def on_datagram():
        if role.received == 50:
            signal.raise_signal(number)
        role.finished = role.received > 10_000

    role, before = Restless(new_socket(), on_datagram), signal.getsignal(number)
    with pytest.raises(RunError, match="the sender was interrupted"):
        Shell(role.sock).run(role)
    assert role.received <= 4 * 256
    assert role.aborted is not None
    assert signal.getsignal(number) == before


@pytest.mark.parametrize("floods", [1, 20])
def test_flooded_sockets_starve_neither_the_role_nor_each_other(new_socket, floods):
    counts = {new_socket(): 0 for _ in range(floods)}

    def handler_for(sock):
        def handler():
            for _ in range(300):
                ring(sock)
            counts[sock] += len(receive_all(sock))

        return handler

    def on_datagram():
        if role.received == 1:
            for sock in counts:
                shell.watch(sock, handler_for(sock))
                ring(sock)
        role.finished = role.received >= 10 * 256

    role = Restless(new_socket(), on_datagram)
    shell = Shell(role.sock)
    shell.run(role)
    assert all(6 * 256 <= count <= 12 * 256 for count in counts.values())


def test_the_role_is_polled_once_for_all_that_has_come(new_socket):
    def on_datagram():
        role.finished = role.received >= 1000

    role = Restless(new_socket(), on_datagram)
    Shell(role.sock).run(role)
    assert role.polls <= 6


def test_the_tap_gets_an_oversized_datagram_whole(new_socket):
    def on_datagram():
        role.finished = True

    role, sizes = Restless(new_socket(), on_datagram, waiting=1), []
    role.sock.sendto(bytes(5000), role.sock.getsockname())
    Shell(role.sock, tap=lambda data, *_: sizes.append(len(data))).run(role)
    assert sizes[:2] == [1, 5000]


def test_work_that_is_done_early_is_not_sent_before_its_time(new_socket):
    class Ticking(Restless):
        def poll(self, now):
            self.outbox.append((now.to_bytes(8), elsewhere.getsockname()))
            self.finished = len(margins) >= 500
            self.punctual_at = now + 200_000  # less than the head start
            return self.punctual_at

    def tap(data, _, outgoing):
        if outgoing:
            margins.append(monotonic_ns() - int.from_bytes(data))

    elsewhere, margins = new_socket(), []
    role = Ticking(new_socket(), None)
    role.receive = lambda *_: None
    Shell(role.sock, tap=tap).run(role)
    assert min(margins) >= 0
