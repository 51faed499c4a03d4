"""What the machine does with no emulator in the way. All traffic stays on loopback."""

import contextlib
import json
import multiprocessing
import socket
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from select import select
from typing import Any

import numpy as np
import psutil

from emulator.runtime.address import Address, listening_socket, local_address

PERIOD_NS = 1_000_000


def free_address() -> Address:
    with listening_socket(Address("127.0.0.1", 0)) as sock:
        return local_address(sock)


@contextlib.contextmanager
def delaying_relay(target: Address, delay_s: float) -> Iterator[Address]:
    """An address that stands for `target`, one client's datagrams being delayed both ways."""
    with listening_socket(Address("127.0.0.1", 0)) as sock:
        relay = multiprocessing.Process(target=_relay, args=(sock, target, delay_s), daemon=True)
        relay.start()
        try:
            yield local_address(sock)
        finally:
            relay.kill()
            relay.join()


def _relay(sock: socket.socket, target: Address, delay_s: float) -> None:
    held: deque[tuple[float, bytes, Any]] = deque()
    client = None
    while True:
        if select([sock], [], [], max(held[0][0] - time.monotonic(), 0) if held else None)[0]:
            data, source = sock.recvfrom(65_536)
            client = client if source == target else source
            held.append((time.monotonic() + delay_s, data, client if source == target else target))
        while held and held[0][0] <= time.monotonic():
            sock.sendto(*held.popleft()[1:])


def _with_peer(peer: Callable[..., None], *arguments: object) -> tuple[socket.socket, Any]:
    """A socket, and a process that holds the socket at its other end."""
    ours, theirs = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
    for sock in (ours, theirs):
        sock.bind(("127.0.0.1", 0))
    ours.connect(theirs.getsockname())
    theirs.connect(ours.getsockname())
    with theirs:
        process = multiprocessing.Process(target=peer, args=(theirs, *arguments), daemon=True)
        process.start()
    return ours, process


def _tick(sock: socket.socket, count: int) -> None:
    with open("/proc/self/timerslack_ns", "w") as slack:
        slack.write("1")  # as precise as a timerfd, which has no slack
    start = time.monotonic_ns() + 50 * PERIOD_NS
    for due in range(start, start + count * PERIOD_NS, PERIOD_NS):
        time.sleep(max(due - time.monotonic_ns(), 0) / 1e9)
        sock.send(due.to_bytes(8))


def floor_us(count: int) -> list[float]:
    """From a precise timer's deadline until a blocked process has the datagram."""
    sock, process = _with_peer(_tick, count)
    with sock:
        late = [(-int.from_bytes(sock.recv(8)) + time.monotonic_ns()) / 1000 for _ in range(count)]
    process.join()
    return late


def _echo(sock: socket.socket) -> None:
    while data := sock.recv(2000):
        sock.send(data)


def round_trips_per_second(seconds: float) -> float:
    sock, process = _with_peer(_echo)
    payload, count, end = bytes(1000), 0, time.monotonic() + seconds
    with sock:
        while time.monotonic() < end:
            sock.send(payload)
            sock.recv(2000)
            count += 1
        sock.send(b"")
    process.join()
    return count / seconds


def cpu_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def tbf_slope(rate: int, lengths: list[int]) -> float | None:
    """Wall time over model time through the kernel's shaper; None without the privilege."""
    shape = f"ip link set lo up && tc qdisc add dev lo root tbf rate {rate}bit burst 1200 limit 1mb"
    command = ["unshare", "--net", "sh", "-c", shape + ' && exec "$@"', "sh"]
    try:
        done = subprocess.run(
            [*command, sys.executable, __file__, json.dumps(lengths)],
            capture_output=True,
            check=True,
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return float(np.polyfit(lengths, json.loads(done.stdout), 1)[0] * rate / 8e9)


def _spans_through_tbf(lengths: list[int]) -> list[float]:
    """For each length, the median time from its first fragment to its last."""
    fragment, headers = 1100, 42
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.connect(sock.getsockname())
        sock.settimeout(5)

        def span(length: int) -> int:
            for _ in range(length // fragment + 1):
                sock.send(bytes(fragment - headers))
            sock.recv(fragment)  # this one only empties the bucket
            times = [sock.recv(fragment) and time.monotonic_ns() for _ in range(length // fragment)]
            return int(times[-1] or 0) - int(times[0] or 0)

        return [float(np.median([span(length) for _ in range(50)])) for length in lengths]


if __name__ == "__main__":
    print(json.dumps(_spans_through_tbf(json.loads(sys.argv[1]))))
