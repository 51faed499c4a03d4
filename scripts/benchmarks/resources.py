"""Start-up time, CPU and memory of a live run."""

import contextlib
import socket
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

import jamlink
from benchmarks.figures import Figure
from benchmarks.realtime import COMMAND, steady
from emulator.net import control
from emulator.net.address import local_address
from emulator.net.datagram import Envelope


@contextlib.contextmanager
def _running(scenario: jamlink.Scenario) -> Iterator[tuple[psutil.Process, float]]:
    """`jamlink run` under way, and the seconds from its start to link time 0."""
    Path("scenario.toml").write_text(scenario.to_toml())
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        address = local_address(sock)
    began = time.monotonic()
    command = [*COMMAND, "run", "scenario.toml", f"--jammer={address}", "--optimum-budget=0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            link_time = 0.0
            while not link_time:
                time.sleep(0.1)
                with contextlib.suppress(jamlink.RunError):
                    link_time = control.command(address, Envelope(), "counters")["link_time_s"]
                if process.poll() is not None:
                    raise RuntimeError("the run ended too soon")
            yield psutil.Process(process.pid), time.monotonic() - link_time - began
        finally:
            process.terminate()


def start() -> Iterator[Figure]:
    times = []
    for _ in range(7):
        with _running(steady("1min")) as (_, seconds):
            times.append(seconds)
    median = statistics.median(times)
    yield Figure("`jamlink run` to link time 0", f"{median:.2f} s", "", "< 1 s", median < 1)


def _cpu_seconds(launcher: psutil.Process) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in [launcher, *launcher.children()])


def idle() -> Iterator[Figure]:
    for what, period in (("an idle link", "1h"), ("50 packets/s", "20ms")):
        changes = {"arrivals": {"kind": "periodic", "period": period}, "jams": None}
        with _running(steady("1min", changes)) as (launcher, _):
            time.sleep(1)
            before = _cpu_seconds(launcher)
            time.sleep(10)
            share = (_cpu_seconds(launcher) - before) / 10
        what = f"CPU of all four processes, {what}"
        yield Figure(what, f"{share:.1%} of a core", "", "< 5%", share < 0.05)


def memory() -> Iterator[Figure]:
    changes = {"link.rate": "32Mbit/s", "arrivals.load": 0.7, "jams.mean_gap": "2ms"}
    with _running(steady("2min", changes)) as (launcher, _):
        sizes = []
        for wait in (4, 36):
            time.sleep(wait)
            sizes.append(sum(role.memory_info().rss for role in launcher.children()) / 2**20)
    shown = f"{sizes[1]:.1f} MiB after 40 s", f"{sizes[0]:.1f} MiB after 4 s"
    yield Figure("memory of the three roles", *shown, "flat (< 2%)", sizes[1] < 1.02 * sizes[0])
