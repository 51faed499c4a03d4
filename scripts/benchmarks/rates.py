"""The highest rate of a live run, and how soon it recovers from a stall."""

import os
import statistics
import time
from collections.abc import Callable, Iterator

import numpy as np
import psutil

import jamlink
from benchmarks import baselines, resources
from benchmarks.figures import Figure
from benchmarks.realtime import steady
from emulator.runs.life import Ends, Life, LifeOptions
from emulator.scenario.resolve import prepare

_STALL_S = 1.0


def highest(holds: Callable[[int], bool], most: int) -> int:
    """By bisection, to a 64th of `most`. A rate gets two tries, since the noise comes in spells."""
    held, failed = 0, most
    while failed - held > most // 64:
        middle = (held + failed) // 2
        held, failed = (middle, failed) if holds(middle) or holds(middle) else (held, middle)
    return held


def full_link(megabits: int, duration: str) -> jamlink.Scenario:
    """The link is hardly ever idle, and a tenth of the attempts are jammed."""
    changes = {"arrivals": {"kind": "periodic", "period": "1050B"}, "jams.mean_gap": "10000B"}
    return steady(duration, changes | {"link.rate": f"{megabits}Mbit/s"})


def attempts() -> Iterator[Figure]:
    trips, per_second = [], {0: 0.0}

    def holds(megabits: int) -> bool:
        """Overloaded by even 1%, the median lag of these two seconds would be 10 ms."""
        summary = jamlink.run(full_link(megabits, "2s"), optimum_budget=0).summary
        per_second[megabits] = summary["attempts"] / summary["duration_s"]
        trips.append(baselines.round_trips_per_second(0.5))
        return bool(summary["lag_us"]["delivery"]["p50"] < 5000)

    held = highest(holds, 2048)
    ours, base = per_second[held], statistics.median(trips)
    yield Figure(
        "highest rate held, 1,000-byte packets with jams",
        f"{held:,} Mbit/s, {ours:,.0f} attempts/s, {ours / base:.1f}×",
        f"blocking round trips: {base:,.0f}/s",
        "≥ 3×",
        ours >= 3 * base,
    )
    seconds = statistics.median(_time_to_catch_up(max(held // 2, 1)) for _ in range(5))
    yield Figure(
        "catching up after a stall, at half that rate",
        f"{seconds:.2f} s, {seconds / _STALL_S:.2f}×",
        f"the stall: {_STALL_S:.0f} s",
        "≤ 1.5×",
        seconds <= 1.5 * _STALL_S,
    )


def path() -> Iterator[Figure]:
    """The link is faster than the machine, so its time shows how many attempts the roles manage."""
    plain = full_link(4000, "1min")
    rough = plain.replace({"link.loss": "1%", "link.delay": "10ms", "link.jitter": "5ms"})
    costs = [
        [resources.cost(one, 2, os.environ)[1] / 2 for one in (rough, plain)] for _ in range(7)
    ]
    ours, base = np.median(costs, axis=0)
    yield Figure(
        "attempts a second at full speed, with 1% loss and jitter",
        f"{ours:,.0f}, {ours / base:.2f}×",
        f"a plain link: {base:,.0f}",
        "≥ 0.8×",
        bool(ours >= 0.8 * base),
    )


def _time_to_catch_up(megabits: int) -> float:
    """From when the three roles go on, until the link is within 10 ms of the wall clock."""
    setup = prepare(full_link(megabits, "1min"))
    with Life(setup, Ends(), LifeOptions(keep=True)) as life:

        def offset() -> float:
            return time.monotonic() - float(life.command("counters")["link_time_s"])

        while life.command("counters")["link_time_s"] < 0.5:
            time.sleep(0.1)
        on_time = statistics.median(offset() for _ in range(9))
        roles = [
            child
            for child in psutil.Process().children(recursive=True)
            if "--launched" in child.cmdline()
        ]
        for role in roles:
            role.suspend()
        time.sleep(_STALL_S)
        resumed = time.monotonic()
        for role in roles:
            role.resume()
        while offset() > on_time + 0.01 and time.monotonic() < resumed + 30:
            time.sleep(0.02)
        return time.monotonic() - resumed
