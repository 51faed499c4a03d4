"""This build beside the last release, which is installed from the project's history.

The two take turns, so that the machine's noise hits both alike. All traffic stays on loopback, or
in the namespaces that a run makes.
"""

import functools
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks import baselines, programs, resources, tunnels
from benchmarks.figures import Figure
from benchmarks.rates import full_link
from benchmarks.realtime import COMMAND, Build, steady

RELEASE = "ba2d618"
_FOLDER = tempfile.TemporaryDirectory(prefix="jamlink-release-")
_SECOND_LINK = """
import sys, time, jamlink
for _ in range(6):
    began = time.monotonic()
    with jamlink.network() if sys.argv[1] == "network" else jamlink.tunnel("127.0.0.1:9"):
        pass
    print(time.monotonic() - began)
"""


@functools.cache
def _builds() -> tuple[Build, Build]:
    source = f"git+{Path(__file__).parents[2].as_uri()}@{RELEASE}"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", _FOLDER.name, source]
    pip.append("pyroute2")  # the one dependency that it has and this build has not
    subprocess.run(pip, check=True, capture_output=True)
    return dict(os.environ), os.environ | {"PYTHONPATH": _FOLDER.name}


def _beside(
    names: Sequence[str], measure: Callable[[Build], Sequence[float]], rounds: int, limit: float
) -> Iterator[Figure]:
    """A figure for each name, which ends with its format. Each is the median of the rounds.

    A `limit` above 1 is the least ratio that meets the target, and any other the greatest.
    """
    ours, theirs = np.median([list(map(measure, _builds())) for _ in range(rounds)], axis=0)
    for name, new, old in zip(names, ours, theirs, strict=True):
        what, _, shown = name.partition(": ")
        target = f"{'≥' if limit > 1 else '≤'} {limit:.2g}×"
        met = bool(new / old >= limit if limit > 1 else new / old <= limit)
        measured = f"{shown.format(new)}, {new / old:.2f}×"
        yield Figure(what, measured, f"{RELEASE}: {shown.format(old)}", target, met)


def cpu() -> Iterator[Figure]:
    loads = {100: "100 Mbit/s", 200: "200 Mbit/s", 4000: "a link faster than the machine"}

    def per_attempt(build: Build) -> list[float]:
        costs = (resources.cost(full_link(rate, "1min"), 2, build) for rate in loads)
        return [seconds / attempts * 1e6 for seconds, attempts in costs]

    names = [f"CPU for each attempt, {load}: {{:.1f}} µs" for load in loads.values()]
    yield from _beside(names, per_attempt, 3, 0.6)


def sparse() -> Iterator[Figure]:
    scenario = steady("1min", {"arrivals": {"kind": "periodic", "period": "20ms"}, "jams": None})
    names = ["CPU at 50 packets/s: {:.1%} of a core"]
    yield from _beside(names, lambda build: [resources.cost(scenario, 4, build)[0] / 4], 3, 1)


def tcp() -> Iterator[Figure]:
    names = ["one TCP flow, on a link faster than the machine: {:,.0f} Mbit/s"]
    yield from _beside(
        names, lambda build: [programs.tcp_megabits(build, "--rate=10Gbit/s")], 3, 1.6
    )


def delay() -> Iterator[Figure]:
    least = []

    def errors_us(build: Build) -> list[float]:
        ping = ["ping", "-c", "30", "-i", "0.1", "192.0.2.2"]
        command = [*COMMAND, "exec", "--quiet", "--delay=20ms", "--", *ping]
        printed = subprocess.check_output(command, env=build, text=True)
        pings = [float(ms) * 1000 for ms in re.findall(r"time=([\d.]+) ms", printed)]
        echoes = tunnels.round_trips_us(build, 30, 0.05, "--delay=20ms")
        if build is _builds()[0]:
            least.append(min(*pings, *echoes))
        return [statistics.median(trips) - 40_000 for trips in (pings, echoes)]

    names = [f"error of a 40 ms round trip, {way}: {{:,.0f}} µs" for way in ("exec", "tunnel")]
    yield from _beside(names, errors_us, 3, 0.5)
    shortest = min(least) / 1000
    yield Figure("the shortest of those trips", f"{shortest:.2f} ms", "", "≥ 40 ms", shortest >= 40)


def round_trip() -> Iterator[Figure]:
    def median_us(build: Build) -> list[float]:
        return [statistics.median(tunnels.round_trips_us(build, 100, 0.01))]

    yield from _beside(["round trip through an idle tunnel: {:,.0f} µs"], median_us, 5, 1)


def start() -> Iterator[Figure]:
    def command(build: Build) -> list[float]:
        began = time.monotonic()
        subprocess.run([*COMMAND, "exec", "--quiet", "--", "true"], env=build, check=True)
        return [time.monotonic() - began]

    def later_links(build: Build) -> list[float]:
        programs = ([sys.executable, "-P", "-c", _SECOND_LINK, kind] for kind in kinds)
        printed = (subprocess.check_output(program, env=build) for program in programs)
        return [statistics.median(map(float, lines.split()[1:])) for lines in printed]

    kinds = "tunnel", "network"
    yield from _beside(["`jamlink exec -- true`: {:.2f} s"], command, 9, 0.5)
    names = [f"a further {kind} in one process, opened and closed: {{:.3f}} s" for kind in kinds]
    yield from _beside(names, later_links, 1, 0.25)


def lag() -> Iterator[Figure]:
    Path("steady.toml").write_text(steady("3s").to_toml())
    kinds = [(name, key) for name in ("feedback", "delivery") for key in ("p50", "p99")]

    def lags_us(build: Build) -> list[float]:
        command = [*COMMAND, "run", "steady.toml", "--json", "--optimum-budget=0"]
        summary = json.loads(subprocess.run(command, env=build, capture_output=True).stdout)
        return [summary["lag_us"][name][key] for name, key in kinds]

    yield from _beside(
        [f"lag of {name}, {key}: {{:,.0f}} µs" for name, key in kinds], lags_us, 7, 1
    )
    floor = np.median([np.percentile(baselines.floor_us(3000), [50, 99]) for _ in range(3)], axis=0)
    yield Figure("the floor of lag", "", "p50 {:,.0f} µs, p99 {:,.0f} µs".format(*floor))


def simulator() -> Iterator[Figure]:
    Path("full.toml").write_text(full_link(1000, "4s").to_toml())

    def seconds(build: Build) -> list[float]:
        began = time.monotonic()
        command = [*COMMAND, "simulate", "full.toml", "--optimum-budget=0"]
        subprocess.run(command, env=build, check=True, capture_output=True)
        return [time.monotonic() - began]

    yield from _beside(["simulating half a million attempts: {:.2f} s"], seconds, 7, 1)
