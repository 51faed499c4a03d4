"""What runs in virtual time."""

import json
import statistics
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import jamlink
from benchmarks import simpy_model
from benchmarks.figures import Figure
from benchmarks.realtime import COMMAND
from emulator.results.directory import claim
from emulator.runs.simulator import run_simulation
from emulator.scenario.resolve import prepare

_LENGTHS = [300, 500, 800]
_WORST_CASES = Path(__file__).resolve().parents[2] / "tests" / "data" / "worst-cases.jsonl"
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


def _command(*arguments: str) -> tuple[str, float, float]:
    """What a command prints, its seconds, and its peak memory in MiB."""
    began = time.monotonic()
    # Through a small process: a child's peak would start from the size of this one.
    command = [sys.executable, "-c", _WITH_PEAK, *COMMAND, *arguments]
    printed, _, peak_kib = subprocess.check_output(command, text=True).strip().rpartition("\n")
    return printed, time.monotonic() - began, int(peak_kib) / 1024


def simulator() -> Iterator[Figure]:
    gaps, load, ours, theirs = 50_000, 0.6, [], []
    for _ in range(21):  # many short rounds, so that a slow spell hits both alike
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
    yield Figure("simulated attempts, recorded to disk", *shown, "≥ 3×", speed >= 3 * base)


def _bracket(gaps: int, seed: int, budget: str) -> tuple[float, float, float]:
    Path("scenario.toml").write_text(_scenario(gaps, 1.2, seed).to_toml())
    printed, seconds, peak = _command(
        "simulate", "scenario.toml", f"--optimum-budget={budget}", "--json"
    )
    summary = json.loads(printed)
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


def capture() -> Iterator[Figure]:
    arrivals = {"kind": "capture", "path": "big.pcap"}
    changes = {"arrivals": arrivals, "link.lengths": None, "run.duration": "1ms"}
    Path("scenario.toml").write_text(_scenario(1, 1).replace(changes).to_toml())
    for packets in (250_000, 1_000_000):
        with Path("big.pcap").open("wb") as file:
            file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 64, 1))
            for n in range(packets):
                file.write(struct.pack("<IIII64x", *divmod(100 * n, 10**6), 64, 64 + n % 1400))
        _, seconds, peak = _command("simulate", "scenario.toml", "--optimum-budget=0")
        what, shown = (
            f"loading a capture of {packets:,} packets",
            f"{seconds:.1f} s, {peak:.0f} MiB",
        )
        yield Figure(what, shown, "", "< 500 MB", peak < 476)


def report() -> Iterator[Figure]:
    result = jamlink.simulate(_scenario(560_000, 0.6), out="run", optimum_budget=0)
    _, seconds, _ = _command("report", "run")
    size = Path("run/report.html").stat().st_size / 1e6
    what = f"report of {result.summary['attempts']:,} attempts"
    yield Figure(
        what, f"{seconds:.1f} s, {size:.1f} MB", "", "10 s, 5 MB", seconds < 10 and size < 5
    )


def _known_worst_cases() -> Iterator[tuple[str, str, str, str]]:
    """The policy, lengths, speed-up and ratio of each case that the search is expected to find."""
    for line in _WORST_CASES.read_text().splitlines():
        case = json.loads(line)
        # A ratio of 1 leaves nothing to find, and more lengths can need a larger budget.
        if len(case["lengths"]) <= 3 and Fraction(case["at_least"]) < 1:
            lengths = ",".join(map(str, case["lengths"]))
            yield case["policy"], lengths, case["speedup"], case["at_least"]


def attack() -> Iterator[Figure]:
    for policy, lengths, speedup, known in _known_worst_cases():
        target = f"--policy={policy}", f"--lengths={lengths}", f"--speedup={speedup}"
        printed, seconds, _ = _command("attack", *target, "--budget=20s", "--seed=1", "--json")
        found = json.loads(printed)["relative_throughput"]
        yield Figure(
            f"attack on `{policy}`, lengths {lengths}, speed-up {speedup}",
            f"{found:.4f} in {seconds:.0f} s" if found is not None else "nothing found",
            f"known: {known} = {float(Fraction(known)):.4f}",
            "within 0.02",
            found is not None and found <= Fraction(known) + 0.02,
        )
