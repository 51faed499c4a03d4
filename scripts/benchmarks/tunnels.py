"""A tunnel's highest rate and its idle round trip. All traffic stays on loopback."""

import contextlib
import multiprocessing
import os
import re
import shutil
import socket
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from benchmarks import baselines
from benchmarks.figures import Figure
from benchmarks.rates import highest
from benchmarks.realtime import COMMAND, Build
from emulator.runtime.address import (
    Address,
    connected_socket,
    listening_socket,
    local_address,
    parse_address,
)

Relay = Callable[[Address], AbstractContextManager[Address]]
"""Given the server's address, it provides the one that clients send to."""

_SIZE = 1200
_SECONDS = 3


@contextlib.contextmanager
def _tunnel(server: Address, *options: str, build: Build = os.environ) -> Iterator[Address]:
    with subprocess.Popen(
        [*COMMAND, "tunnel", f"--to={server}", "--optimum-budget=0", *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env={**build, "PYTHONUNBUFFERED": "1"},
    ) as process:
        assert process.stdout is not None
        try:
            yield parse_address(re.findall(r"listening on (\S+),", process.stdout.readline())[0])
        finally:
            process.terminate()
            process.communicate()


@contextlib.contextmanager
def _socat(server: Address) -> Iterator[Address]:
    address = baselines.free_address()
    ends = f"UDP4-RECV:{address.port},bind={address.host},rcvbuf={2**22}", f"UDP4-SENDTO:{server}"
    with subprocess.Popen(["socat", "-u", *ends]) as process:
        try:
            time.sleep(0.2)
            yield address
        finally:
            process.kill()


def _offer(address: Address, count: int) -> None:
    """Evenly over `_SECONDS`, a millisecond's worth at a time, each with the time it was due."""
    padding, began, steps = bytes(_SIZE - 8), time.monotonic_ns(), 1000 * _SECONDS
    with connected_socket(address) as sock:
        sock.setblocking(True)
        for step in range(steps):
            due = began + step * 1_000_000
            time.sleep(max(due - time.monotonic_ns(), 0) / 1e9)
            datagram = due.to_bytes(8) + padding
            for _ in range((step + 1) * count // steps - step * count // steps):
                sock.send(datagram)


def _carries(relay: Relay, megabits: int) -> bool:
    """Whether under 1% is lost, and the last tenth is no more than 20 ms behind the first."""
    count = megabits * 10**6 * _SECONDS // (8 * _SIZE)
    delays: list[int] = []
    with listening_socket(Address("127.0.0.1", 0)) as sink, relay(local_address(sink)) as address:
        source = multiprocessing.Process(target=_offer, args=(address, count), daemon=True)
        source.start()
        sink.settimeout(0.5)
        with contextlib.suppress(TimeoutError):
            while len(delays) < count:
                delays.append(-int.from_bytes(sink.recv(8)) + time.monotonic_ns())
        source.join()
    if len(delays) < 0.99 * count:
        return False
    tenth = len(delays) // 10
    return statistics.median(delays[-tenth:]) - statistics.median(delays[:tenth]) < 20e6


def rate() -> Iterator[Figure]:
    what = f"highest rate through a tunnel, {_SIZE:,}-byte datagrams"
    ours = highest(lambda n: _carries(lambda to: _tunnel(to, "--rate=10Gbit/s"), n), 2048)
    if not shutil.which("socat"):
        yield Figure(what, f"{ours:,} Mbit/s", "socat is not installed")
        return
    base = highest(lambda megabits: _carries(_socat, megabits), 2048)
    shown = f"{ours:,} Mbit/s, {ours / base:.2f}×", f"socat relay: {base:,} Mbit/s"
    yield Figure(what, *shown, "≥ 0.5×", ours >= base / 2)


def _echo(sock: socket.socket) -> None:
    sock.setblocking(True)
    while True:
        sock.sendto(*sock.recvfrom(2000))


def round_trips_us(build: Build, count: int, gap_s: float, *options: str) -> list[float]:
    """Round trips of 64 bytes, through a tunnel to an echo server."""
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(listening_socket(Address("127.0.0.1", 0)))
        echo = multiprocessing.Process(target=_echo, args=(server,), daemon=True)
        echo.start()
        stack.callback(echo.kill)
        end = stack.enter_context(_tunnel(local_address(server), *options, build=build))
        sock = stack.enter_context(connected_socket(end))
        return [_round_trip_us(sock, gap_s) for _ in range(count)]


def _round_trip_us(sock: socket.socket, gap_s: float) -> float:
    sock.settimeout(5)
    time.sleep(gap_s)
    began = time.monotonic_ns()
    sock.send(bytes(64))
    sock.recv(64)
    return (time.monotonic_ns() - began) / 1000
