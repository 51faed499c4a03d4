"""Programs behind `jamlink exec`. All traffic stays in the namespaces that the run makes."""

import json
import os
import re
import shutil
import statistics
import subprocess
from collections.abc import Iterator

from benchmarks.figures import Figure
from benchmarks.realtime import COMMAND, Build

_EXEC = [*COMMAND, "exec", "--quiet"]
_PAYLOAD_SHARE = 1448 / 1500
"""Of a full IPv4 packet, with TCP's time stamps."""


def tcp_megabits(build: Build, *link: str) -> float:
    """The goodput of one flow over 4 s, after 1 s to get going."""
    client = ["iperf3", "--client=192.0.2.2", "--time=4", "--omit=1", "--json"]
    command = [*_EXEC, *link, "--server=iperf3 --server", "--", *client]
    report = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL, env=build))
    return float(report["end"]["sum_received"]["bits_per_second"]) / 1e6


def execute() -> Iterator[Figure]:
    if not shutil.which("iperf3"):
        yield Figure("one TCP flow", "iperf3 is not installed")
        return
    link = "--rate=100Mbit/s", "--delay=10ms"
    goodput = statistics.median(tcp_megabits(os.environ, *link) for _ in range(3))
    yield Figure(
        "one TCP flow on a 100 Mbit/s link with a 20 ms round trip",
        f"{goodput:.1f} Mbit/s",
        f"the link, less headers: {100 * _PAYLOAD_SHARE:.1f} Mbit/s",
        "≥ 90 Mbit/s",
        goodput >= 90,
    )


def codel() -> Iterator[Figure]:
    script = "iperf3 -c far -R -C cubic -t 14 >/dev/null & sleep 3; ping -c 50 -i 0.2 far; wait"

    def ping_ms(*queue: str) -> float:
        link = "--rate=2Mbit/s", "--delay=10ms", "--server=iperf3 --server", *queue
        command = [*_EXEC, *link, "--", "sh", "-c", script]
        printed = subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True)
        return statistics.median(map(float, re.findall(r"time=([\d.]+) ms", printed)))

    yield Figure(
        "ping during a download, at 2 Mbit/s and a 20 ms round trip, with CoDel",
        f"{ping_ms('--aqm=codel'):.0f} ms",
        f"the plain queue: {ping_ms():.0f} ms",
    )
