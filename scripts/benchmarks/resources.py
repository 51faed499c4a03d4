"""Start-up time, CPU and memory of a live run."""

import contextlib
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

import jamlink
from benchmarks import baselines
from benchmarks.figures import Figure
from benchmarks.realtime import COMMAND, steady
from emulator.runtime import control
from emulator.wire.datagram import Envelope


@contextlib.contextmanager
def _running(scenario: jamlink.Scenario) -> Iterator[tuple[psutil.Process, float]]:
    """`jamlink run` under way, and the seconds from its start to link time 0."""
    Path("scenario.toml").write_text(scenario.to_toml())
    address = baselines.free_address()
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
    times, imports = [], []
    for _ in range(15):
        with _running(steady("1min")) as (_, seconds):
            times.append(seconds)
        began = time.monotonic()
        subprocess.run([sys.executable, "-c", "import numpy, trio"], check=True)
        imports.append(time.monotonic() - began)
    ours, base = statistics.median(times), statistics.median(imports)
    shown = f"{ours:.2f} s, {ours / base:.1f}×", f"importing numpy and trio: {base:.2f} s"
    yield Figure("`jamlink run` to link time 0", *shown, "< 1 s", ours < 1)


def _share(period_s: float, seconds: float) -> float:
    changes = {"arrivals": {"kind": "periodic", "period": f"{period_s}s"}, "jams": None}
    with _running(steady("1min", changes)) as (launcher, _):
        time.sleep(1)
        processes = [launcher, *launcher.children()]
        before = baselines.cpu_seconds(processes)
        time.sleep(seconds)
        return (baselines.cpu_seconds(processes) - before) / seconds


def idle() -> Iterator[Figure]:
    what, seconds = "CPU of all four processes", 8
    share = _share(3600, 2 * seconds)
    yield Figure(f"{what}, an idle link", f"{share:.1%} of a core", "", "< 5%", share < 0.05)
    for packets in (10, 50):
        share = statistics.median(_share(1 / packets, seconds) for _ in range(3))
        yield Figure(f"{what}, {packets} packets/s", f"{share:.1%} of a core")


def memory() -> Iterator[Figure]:
    changes = {"link.rate": "32Mbit/s", "arrivals.load": 0.7, "jams.mean_gap": "2ms"}
    with _running(steady("2min", changes)) as (launcher, _):
        sizes = []
        for wait in (4, 36):
            time.sleep(wait)
            sizes.append(sum(role.memory_info().rss for role in launcher.children()) / 2**20)
    shown = f"{sizes[1]:.1f} MiB after 40 s", f"{sizes[0]:.1f} MiB after 4 s"
    yield Figure("memory of the three roles", *shown, "flat (< 2%)", sizes[1] < 1.02 * sizes[0])
