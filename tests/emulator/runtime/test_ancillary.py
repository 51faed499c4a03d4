"""A datagram is never dated before it came, whatever is done to the wall clock."""

import select
import socket
import struct
import sys
import time
from types import SimpleNamespace

import pytest

from emulator.runtime import ancillary

SECOND = 10**9


@pytest.fixture
def clocks(monkeypatch):
    clocks = SimpleNamespace(now=1000 * SECOND, offset=1_700_000_000 * SECOND)
    clocks.monotonic_ns = lambda: clocks.now
    clocks.time_ns = lambda: clocks.now + clocks.offset
    monkeypatch.setattr(ancillary, "time", clocks)
    monkeypatch.setattr(ancillary, "_wall_clock", ancillary._WallClock())
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        ancillary.stamp_arrivals(sock)
    return clocks


def arrive(clocks):
    clocks.now += SECOND
    stamp = struct.pack("ll", *divmod(clocks.time_ns(), SECOND))
    return [(b"", [(socket.SOL_SOCKET, 35, stamp)], 0, None)], clocks.now


def read_later(clocks, received):
    clocks.now += 5000
    return ancillary.take_times(received)[0]


def test_a_datagram_is_dated_back_to_when_it_came(clocks):
    received, came = arrive(clocks)
    assert read_later(clocks, received) == came


@pytest.mark.parametrize("step", [1000, SECOND // 2, 3600 * SECOND, -1000, -3600 * SECOND])
def test_those_that_wait_through_a_step_are_not_early_and_later_ones_are_exact(clocks, step):
    waiting = [arrive(clocks) for _ in range(3)]
    clocks.offset += step
    for received, came in waiting:  # one read does not take them all
        assert came <= read_later(clocks, received) <= clocks.now
    received, came = arrive(clocks)
    assert read_later(clocks, received) == came


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux stamps datagrams")
def test_a_tunnels_socket_dates_a_datagram_by_the_kernels_stamp():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.setblocking(False)
        ancillary.enable(sock, tunnelled=True)

        def is_dated_before_it_is_read():
            sock.sendto(b"x", sock.getsockname())
            select.select([sock], [], [], 10)
            waiting_since = time.monotonic_ns()
            time.sleep(0.01)
            return ancillary.take_times(ancillary.receive_all(sock))[0] < waiting_since + 5_000_000

        # Linux starts stamping a moment after it is asked to.
        assert any(is_dated_before_it_is_read() for _ in range(200))
