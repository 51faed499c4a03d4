"""What the machine does with no emulator in the way. All traffic stays on loopback."""

import json
import multiprocessing
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
import trio

PERIOD_NS = 1_000_000


def trio_lateness_us(count: int) -> list[float]:
    async def sleep() -> list[float]:
        late = []
        for _ in range(count):
            due = time.monotonic_ns() + 1_300_000
            await trio.sleep(0.0013)
            late.append((time.monotonic_ns() - due) / 1000)
        return late

    return trio.run(sleep)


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


def _answer(sock: socket.socket) -> None:
    while sock.recv(2000):
        sock.send(bytes(1000))


def _sink(sock: socket.socket) -> None:
    while sock.recv(2000):
        pass


def bare_exchange_share(period_s: float, seconds: float) -> float:
    """Of a core: three processes that pass a lone packet's five datagrams and do nothing else."""
    (sender, answering), (receiver, sinking) = _with_peer(_answer), _with_peer(_sink)
    processes = [psutil.Process(pid) for pid in (os.getpid(), answering.pid, sinking.pid)]
    before, began = cpu_seconds(processes), time.monotonic()
    with sender, receiver:
        for number in range(round(seconds / period_s)):
            time.sleep(max(began + number * period_s - time.monotonic(), 0))
            sender.send(b"arrival")
            packet = sender.recv(2000)
            time.sleep(PERIOD_NS / 1e9)
            receiver.send(packet)
            sender.send(b"completion")
            sender.recv(2000)
        used = cpu_seconds(processes) - before
        for sock, process in ((sender, answering), (receiver, sinking)):
            sock.send(b"")
            process.join()
    return used / seconds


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
