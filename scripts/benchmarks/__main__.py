"""Prints a Markdown table, a section at a time."""

import argparse
import contextlib
import os
import platform
import tempfile

from benchmarks import offline, realtime, resources
from benchmarks.figures import HEADER

SECTIONS = {
    "lag": realtime.lag,
    "busy": realtime.busy,
    "rate": realtime.rate,
    "drift": realtime.drift,
    "view": realtime.view,
    "start": resources.start,
    "idle": resources.idle,
    "memory": resources.memory,
    "simulator": offline.simulator,
    "optimum": offline.optimum,
    "capture": offline.capture,
    "report": offline.report,
    "attack": offline.attack,
}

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
            for figure in SECTIONS[name]():
                print(figure, flush=True)
