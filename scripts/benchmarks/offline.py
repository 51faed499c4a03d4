"""What runs in virtual time."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jamlink
from benchmarks import simpy_model
from benchmarks.figures import Figure
from benchmarks.realtime import COMMAND
from emulator.record.directory import claim
from emulator.runs.simulator import run_simulation
from emulator.scenario.setup import prepare

_LENGTHS = [300, 500, 800]
_WITH_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _scenario(gaps: int, load: float, seed: int = 1) -> jamlink.Scenario:
    return jamlink.Scenario(
        link={"rate": "8Mbit/s", "lengths": _LENGTHS},
        run={"duration": f"{800 * gaps}B", "seed": seed},
        policy={"name": "shortest-first"},
        arrivals={"kind": "poisson", "load": load},
        jams={"kind": "poisson", "mean_gap": "800B"},
    )


def _command(*arguments: str) -> tuple[Any, float, float]:
    """What a command prints with --json, its seconds, and its peak memory in MiB."""
    began = time.monotonic()
    # Through a small process: a child's peak would start from the size of this one.
    command = [sys.executable, "-c", _WITH_PEAK, *COMMAND, *arguments, "--json"]
    printed, _, peak_kib = subprocess.check_output(command, text=True).strip().rpartition("\n")
    return json.loads(printed), time.monotonic() - began, int(peak_kib) / 1024


def simulator() -> Iterator[Figure]:
    gaps, load, ours, theirs = 150_000, 0.6, [], []
    for _ in range(5):
        setup = prepare(_scenario(gaps, load))
        chosen, folder = setup.choose_policy(), claim(None, setup.scenario)
        began = time.perf_counter()
        attempts = run_simulation(setup, chosen, folder).summary["attempts"]
        ours.append(attempts / (time.perf_counter() - began))
        began = time.perf_counter()
        attempts = simpy_model.run(_LENGTHS, load, 800, 800 * gaps, "simpy.csv")
        theirs.append(attempts / (time.perf_counter() - began))
    speed, base = statistics.median(ours), statistics.median(theirs)
    shown = f"{speed:,.0f}/s, {speed / base:.1f}×", f"SimPy: {base:,.0f}/s"
    yield Figure("simulated attempts, recorded to disk", *shown, "≥ 4×", speed >= 4 * base)


def _bracket(gaps: int, seed: int, budget: str) -> tuple[float, float, float]:
    Path("scenario.toml").write_text(_scenario(gaps, 1.2, seed).to_toml())
    summary, seconds, peak = _command("simulate", "scenario.toml", "--optimum-budget", budget)
    return summary["optimum"]["upper"] / summary["optimum"]["lower"] - 1, seconds, peak


def optimum() -> Iterator[Figure]:
    small = [_bracket(1000, seed, "30s") for seed in range(1, 6)]
    exact, times = sum(width == 0 for width, _, _ in small), sorted(s for _, s, _ in small)
    shown = f"exact on {exact} of 5 seeds, in {times[0]:.1f} to {times[-1]:.1f} s"
    yield Figure("optimum, 1,000 gaps", shown, "", "exact within 30 s", exact == 5)
    for gaps in (12_500, 50_000, 200_000):
        width, seconds, peak = _bracket(gaps, 1, "5s")
        what, shown = (
            f"optimum, {gaps:,} gaps",
            f"within {width:.2%}, {seconds:.1f} s, {peak:.0f} MiB",
        )
        if gaps == 50_000:
            met = width <= 0.02 and seconds < 20 and peak < 953
            yield Figure(what, shown, "", "2%, 20 s, 1 GB", met)
        else:
            yield Figure(what, shown)
