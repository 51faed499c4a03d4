"""Lag, rate and drift."""

import contextlib
import json
import os
import pty
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import jamlink
from benchmarks import baselines
from benchmarks.figures import Figure
from emulator.net.cores import CORES_VARIABLE
from emulator.record.directory import claim
from emulator.runs.launcher import Launch
from emulator.scenario.setup import prepare

COMMAND = [sys.executable, "-P", "-m", "emulator"]
_ROUNDS = 7
"""Rounds alternate with their baselines and the median counts, since the noise comes in spells."""


def steady(duration: str, changes: dict[str, Any] | None = None) -> jamlink.Scenario:
    """About 1,000 attempts a second, a fifth of them jammed."""
    return jamlink.Scenario(
        link={"rate": "8Mbit/s", "lengths": [1000]},
        run={"duration": duration, "seed": 1},
        policy={"name": "fifo"},
        arrivals={"kind": "poisson", "load": 0.8},
        jams={"kind": "poisson", "mean_gap": "4ms"},
    ).replace(changes or {})


def lag() -> Iterator[Figure]:
    rounds = []
    for _ in range(_ROUNDS):
        lags = jamlink.run(steady("3s"), optimum_budget=0).summary["lag_us"]
        floor = np.percentile(baselines.floor_us(3000), [50, 99])
        ours = [lags[name][key] for name in ("feedback", "delivery") for key in ("p50", "p99")]
        rounds.append([*ours, *floor, np.median(baselines.trio_lateness_us(300))])
    *ours, floor50, floor99, sleep = np.median(rounds, axis=0)
    for name, p50, p99 in (("jam feedback", *ours[:2]), ("delivery", *ours[2:])):
        for what, value, label, base, limit in (
            ("median", p50, "`trio.sleep`", sleep, 0.2),
            ("median", p50, "floor", floor50, 2),
            ("p99", p99, "floor", floor99, 3),
        ):
            shown = f"{value:,.0f} µs, {value / base:.2f}×", f"{label}: {base:,.0f} µs"
            yield Figure(
                f"lag of {name}, {what}", *shown, f"≤ {limit}×", bool(value <= limit * base)
            )


def _delivery_lag(cores: str) -> list[float]:
    with mock.patch.dict(os.environ, {CORES_VARIABLE: cores}):
        lags = jamlink.run(steady("3s"), optimum_budget=0).summary["lag_us"]["delivery"]
    return [lags["p50"], lags["p99"]]


def _percentiles(pair: Iterable[float]) -> str:
    return "median {:,.0f} µs, p99 {:,.0f} µs".format(*pair)


def cores() -> Iterator[Figure]:
    rounds = [[_delivery_lag(cores) for cores in ("any", "")] for _ in range(_ROUNDS)]
    apart, together = map(_percentiles, np.median(rounds, axis=0))
    yield Figure(f"lag of delivery, `{CORES_VARIABLE}=any`", apart, f"on one core: {together}")


def busy() -> Iterator[Figure]:
    burn = "import time\nend = time.monotonic() + 60\nwhile time.monotonic() < end: pass"
    burners = [subprocess.Popen([sys.executable, "-c", burn]) for _ in range(os.cpu_count() or 1)]
    try:
        rounds = [
            [_delivery_lag(""), [*np.percentile(baselines.floor_us(3000), [50, 99])]]
            for _ in range(3)
        ]
    finally:
        for burner in burners:
            burner.kill()
            burner.wait()
    ours, floor = map(_percentiles, np.median(rounds, axis=0))
    yield Figure("lag of delivery, every core busy", ours, f"floor: {floor}")


def _holds(megabits: int) -> bool:
    """Overloaded by even 1%, the median lag of these two seconds would be 10 ms."""
    full = {"link.rate": f"{megabits}Mbit/s", "arrivals": {"kind": "periodic", "period": "1000B"}}
    result = jamlink.run(steady("2s", full | {"jams": None}), optimum_budget=0)
    return bool(result.summary["lag_us"]["delivery"]["p50"] < 2000)


def rate() -> Iterator[Figure]:
    held, failed, trips = 0, 512, []
    while failed - held > 8:
        middle = (held + failed) // 2
        held, failed = (middle, failed) if _holds(middle) or _holds(middle) else (held, middle)
        trips.append(baselines.round_trips_per_second(1))
    packets, base = held * 125, float(np.median(trips))
    yield Figure(
        "highest rate held, 1,000-byte packets",
        f"{held} Mbit/s, {packets:,}/s, {packets / base:.2f}×",
        f"blocking round trips: {base:,.0f}/s",
        "≥ 0.33×",
        packets >= base / 3,
    )


def drift() -> Iterator[Figure]:
    lengths = [2200, 4400, 8800, 17600]
    setup = prepare(steady("60s", {"link.lengths": lengths, "jams.mean_gap": "100ms"}))
    arguments = {"receiver": ["--save", str(Path("got").absolute())]}
    with Launch(setup, claim("run", setup.scenario), arguments=arguments) as launch:
        launch.result()
    _, size, took, lag_ns = np.loadtxt("got/deliveries.csv", delimiter=",", skiprows=1).T
    first, *_, last = (np.median(part) / 1000 for part in np.array_split(lag_ns, 6))
    shown = f"median lag {first:.0f} µs in the first 10 s, {last:.0f} µs in the last"
    yield Figure("drift over 60 s", shown, "", "none (< 100 µs)", bool(abs(last - first) < 100))
    slope = np.polyfit(lengths, [np.median(took[size == n]) for n in lengths], 1)[0] / 1000
    tbf = baselines.tbf_slope(8_000_000, lengths)
    yield Figure(
        "first fragment to delivery, slope against length",
        f"{slope:.4f} of the model's",
        "`tbf`: not permitted" if tbf is None else f"`tbf`: {tbf:.4f}",
        "within 1%",
        bool(abs(slope - 1) <= 0.01),
    )


def _median_lag(*, on_terminal: bool) -> float:
    Path("steady.toml").write_text(steady("3s").to_toml())
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "run", "steady.toml", "--json", "--optimum-budget=0"],
        stdout=subprocess.PIPE,
        stderr=terminal if on_terminal else subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm-256color", "COLUMNS": "120"},
    ) as process:
        os.close(terminal)
        with contextlib.suppress(OSError):
            while os.read(screen, 65_536):
                pass
        os.close(screen)
        return float(json.loads(process.communicate()[0])["lag_us"]["delivery"]["p50"])


def view() -> Iterator[Figure]:
    rounds = [[_median_lag(on_terminal=shown) for shown in (True, False)] for _ in range(_ROUNDS)]
    drawn, plain = np.median(rounds, axis=0)
    shown = f"{drawn:.0f} µs, {drawn / plain:.2f}×", f"without: {plain:.0f} µs"
    yield Figure("median lag under the terminal view", *shown, "≤ 1.2×", bool(drawn <= 1.2 * plain))
