"""Programs behind `jamlink exec`. All traffic stays in the namespaces that the run makes."""

import json
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

from benchmarks.figures import Figure
from benchmarks.realtime import COMMAND

_EXEC = [*COMMAND, "exec", "--quiet"]
_PAYLOAD_SHARE = 1448 / 1500
"""Of a full IPv4 packet, with TCP's time stamps."""


def _tcp_megabits(*link: str) -> float:
    """The goodput of one flow over 8 s, after 2 s to get going."""
    client = ["iperf3", "--client=192.0.2.2", "--time=8", "--omit=2", "--json"]
    command = [*_EXEC, *link, "--server=iperf3 --server", "--", *client]
    report = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))
    return float(report["end"]["sum_received"]["bits_per_second"]) / 1e6


def _seconds(command: list[str]) -> float:
    began = time.monotonic()
    subprocess.run(command, check=True)
    return time.monotonic() - began


def execute() -> Iterator[Figure]:
    commands = [*_EXEC, "--", "true"], [sys.executable, "-c", "import numpy, trio"]
    rounds = [list(map(_seconds, commands)) for _ in range(9)]
    ours, base = map(statistics.median, zip(*rounds, strict=True))
    shown = f"{ours:.2f} s, {ours / base:.1f}×", f"importing numpy and trio: {base:.2f} s"
    yield Figure("`jamlink exec -- true`", *shown, "< 1.5 s", ours < 1.5)
    if not shutil.which("iperf3"):
        yield Figure("one TCP flow", "iperf3 is not installed")
        return
    goodput = statistics.median(_tcp_megabits("--rate=100Mbit/s", "--delay=10ms") for _ in range(3))
    yield Figure(
        "one TCP flow on a 100 Mbit/s link with a 20 ms round trip",
        f"{goodput:.1f} Mbit/s",
        f"the link, less headers: {100 * _PAYLOAD_SHARE:.1f} Mbit/s",
        "≥ 90 Mbit/s",
        goodput >= 90,
    )
    highest = statistics.median(_tcp_megabits("--rate=10Gbit/s") for _ in range(3))
    yield Figure("one TCP flow on a link faster than the machine", f"{highest:.0f} Mbit/s")
