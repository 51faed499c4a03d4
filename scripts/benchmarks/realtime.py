"""Lag and drift."""

import contextlib
import json
import os
import pty
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import jamlink
from benchmarks import baselines
from benchmarks.figures import Figure
from emulator.runs.launcher import Roles
from emulator.runs.life import Ends, Life, LifeOptions
from emulator.scenario.resolve import prepare

COMMAND = [sys.executable, "-P", "-m", "emulator"]
Build = Mapping[str, str]
"""The environment in which `COMMAND` runs one build of jamlink."""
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


def _delivery_lag() -> list[float]:
    lags = jamlink.run(steady("3s"), optimum_budget=0).summary["lag_us"]["delivery"]
    return [lags["p50"], lags["p99"]]


def _percentiles(pair: Iterable[float]) -> str:
    return "median {:,.0f} µs, p99 {:,.0f} µs".format(*pair)


def busy() -> Iterator[Figure]:
    burn = "import time\nend = time.monotonic() + 60\nwhile time.monotonic() < end: pass"
    burners = [subprocess.Popen([sys.executable, "-c", burn]) for _ in range(os.cpu_count() or 1)]
    try:
        rounds = [
            [_delivery_lag(), [*np.percentile(baselines.floor_us(3000), [50, 99])]]
            for _ in range(3)
        ]
    finally:
        for burner in burners:
            burner.kill()
            burner.wait()
    ours, floor = map(_percentiles, np.median(rounds, axis=0))
    yield Figure("lag of delivery, every core busy", ours, f"floor: {floor}")


def far() -> Iterator[Figure]:
    """The demo, with a relay that delays the sender's datagrams both ways."""
    round_trip_ms = 10
    module = [sys.executable, "-P", "-m"]
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    address = baselines.free_address()
    with baselines.delaying_relay(address, round_trip_ms / 2000) as relay:
        roles = [
            subprocess.Popen([*module, *arguments], **quiet)
            for arguments in (
                ["jammer", "demo", f"--listen={address}", "--out=run", "--optimum-budget=0"],
                ["sender", f"--jammer={relay}"],
                ["receiver", f"--jammer={address}", "--save=got"],
            )
        ]
        if any([role.wait() for role in roles]):  # noqa: C419 - all must be waited for
            raise RuntimeError("a role failed")
    lag_ms = np.loadtxt("got/deliveries.csv", delimiter=",", skiprows=1)[:, 3] / 1e6
    median, first, last = map(np.median, (lag_ms, *np.array_split(lag_ms, 3)[::2]))
    yield Figure(
        f"median lag of `demo`, sender {round_trip_ms} ms away",
        f"{median:.1f} ms, {median / round_trip_ms:.2f}×; "
        f"{first:.1f} ms in the first second, {last:.1f} ms in the last",
        f"the round trip: {round_trip_ms} ms",
        "≤ 2×, no growth",
        bool(median <= 2 * round_trip_ms and last - first < round_trip_ms / 4),
    )


class _SavingDeliveries(Ends):
    def prepare(self, roles: Roles, options: LifeOptions) -> None:
        roles.options["receiver"].arguments += ["--save", str(Path("got").absolute())]


def drift() -> Iterator[Figure]:
    lengths = [2200, 4400, 8800, 17600]
    setup = prepare(steady("60s", {"link.lengths": lengths, "jams.mean_gap": "100ms"}))
    with Life(setup, _SavingDeliveries(), LifeOptions(out="run")) as life:
        life.wait_for_end()
    life.gather()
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
