"""Prints a Markdown table, a section at a time."""

import argparse
import contextlib
import os
import platform
import sys
import tempfile
from typing import Any

import psutil

from benchmarks import (
    deadlines,
    offline,
    programs,
    proofs,
    rates,
    realtime,
    release,
    resources,
    tunnels,
)
from benchmarks.figures import HEADER

SECTIONS = {
    "lag": release.lag,
    "delay": release.delay,
    "cpu": release.cpu,
    "sparse": release.sparse,
    "tcp": release.tcp,
    "busy": realtime.busy,
    "far": realtime.far,
    "rate": rates.attempts,
    "path": rates.path,
    "codel": programs.codel,
    "tunnel": tunnels.rate,
    "round-trip": release.round_trip,
    "exec": programs.execute,
    "drift": realtime.drift,
    "view": realtime.view,
    "start": release.start,
    "idle": resources.idle,
    "memory": resources.memory,
    "simulator": release.simulator,
    "simpy": offline.simulator,
    "optimum": offline.optimum,
    "deadlines": deadlines.optimum_with_deadlines,
    "prove": proofs.proofs,
    "capture": offline.capture,
    "report": offline.report,
    "attack": offline.attack,
}


def _warn_of_steal(name: str, before: Any) -> None:
    """A virtual machine's host can take the cores away for milliseconds, which swamps any lag."""
    now = psutil.cpu_times()
    stolen = getattr(now, "steal", 0) - getattr(before, "steal", 0)
    share = stolen / max(stolen + now.user + now.system - before.user - before.system, 1e-9)
    if share > 0.02:
        print(f"{name}: the host withheld {share:.0%} of the CPU time asked for", file=sys.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/bench", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - SECTIONS.keys():
        parser.error(f"unknown section {unknown.pop()}")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print(HEADER)
    for name in names:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            before = psutil.cpu_times()
            for figure in SECTIONS[name]():
                print(figure, flush=True)
            _warn_of_steal(name, before)
