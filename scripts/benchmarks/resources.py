"""CPU and memory of a live run."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import psutil

import jamlink
from benchmarks import baselines
from benchmarks.figures import Figure
from benchmarks.realtime import COMMAND, Build, steady
from emulator.runtime.control import ControlClient
from emulator.wire.datagram import Envelope


@contextlib.contextmanager
def _running(
    scenario: jamlink.Scenario, build: Build = os.environ
) -> Iterator[tuple[list[psutil.Process], Callable[[], dict[str, Any]]]]:
    """The processes of a `jamlink run` that is under way, and what gives its counters."""
    Path("scenario.toml").write_text(scenario.to_toml())
    address = baselines.free_address()
    counters = partial(ControlClient(address, Envelope()).command, "counters")
    command = [*COMMAND, "run", "scenario.toml", f"--jammer={address}", "--optimum-budget=0"]
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(command, env=build, **quiet) as launcher:
        try:
            link_time = 0.0
            while not link_time:
                time.sleep(0.3)
                with contextlib.suppress(jamlink.RunError):
                    link_time = counters()["link_time_s"]
                if launcher.poll() is not None:
                    raise RuntimeError("the run ended too soon")
            yield [launcher, *launcher.children(recursive=True)], counters
        finally:
            launcher.kill()  # its roles end with it


def cost(
    scenario: jamlink.Scenario, seconds: float, build: Build = os.environ
) -> tuple[float, int]:
    """The CPU seconds of all the processes of a live run, and its attempts, over that time."""
    with _running(scenario, build) as (processes, counters):
        time.sleep(0.5)
        attempts, cpu = counters()["attempts"], baselines.cpu_seconds(processes)
        time.sleep(seconds)
        attempts = counters()["attempts"] - attempts
        return baselines.cpu_seconds(processes) - cpu, attempts


def idle() -> Iterator[Figure]:
    changes = {"arrivals": {"kind": "periodic", "period": "1h"}, "jams": None}
    share = cost(steady("1min", changes), 16)[0] / 16
    yield Figure("CPU on an idle link", f"{share:.1%} of a core", "", "< 5%", share < 0.05)


def memory() -> Iterator[Figure]:
    changes = {"link.rate": "32Mbit/s", "arrivals.load": 0.7, "jams.mean_gap": "2ms"}
    with _running(steady("2min", changes)) as (processes, _):
        sizes = []
        for wait in (4, 36):
            time.sleep(wait)
            sizes.append(sum(one.memory_full_info().pss for one in processes) / 2**20)
    shown = f"{sizes[1]:.1f} MiB after 40 s", f"{sizes[0]:.1f} MiB after 4 s"
    yield Figure("memory of all the processes", *shown, "flat (< 2%)", sizes[1] < 1.02 * sizes[0])
