"""The installed ping and iperfs are recorded behind a link, and their output is read as a trace.

The oracles are counts that no machine's speed can change. Rates are tested on saved recordings.
"""

import re
from pathlib import Path

import numpy as np
import pytest

import jamlink
from emulator.inputs.traces.trace_reader import read_trace
from tests.helpers import ROOT
from tests.integration.processes import needs, needs_namespaces
from tests.integration.test_exec import behind

SIZE = 2**19


def bytes_in(trace):
    return np.diff(trace.times_ns, append=trace.period_ns) @ (trace.rate_bps / 8e9)


@pytest.mark.parametrize(
    ("program", "options"),
    [
        ("iperf3", "-R"),
        ("iperf3", "-R -P 2 -J"),
        ("iperf", "-e"),
        ("iperf", "-y C"),
    ],
)
def test_a_trace_of_iperf_carries_the_bytes_that_were_sent(program, options):
    needs_namespaces(), needs(program)
    script = f"{program} -c 192.0.2.2 -n {SIZE} -l 8K -i 0.25 {options} > log"
    behind("--rate=4Mbit/s", "--delay=5ms", f"--server={program} -s >/dev/null", script=script)
    trace = read_trace(Path("log"))
    # iperf may leave out the row of its last, short interval. The reading must then say so.
    if said := re.findall(r"closing rows say ([\d,]+)", "".join(trace.notes)):
        assert int(said[0].replace(",", "")) == pytest.approx(SIZE, rel=0.05)
        assert 0 < bytes_in(trace) < SIZE
    else:
        assert bytes_in(trace) == pytest.approx(SIZE, rel=0.15)


@pytest.mark.parametrize("options", ["", "-D -O"])
def test_a_trace_of_ping_loses_the_requests_that_the_link_lost(options):
    needs_namespaces(), needs("ping")
    link = "--loss=nth:2,5", "--return-duplicate=nth:1", "--delay=20ms", "--only=protocol=icmp"
    # With -w, ping goes on until it has six replies, however slow the machine is.
    behind(*link, script=f"ping -c6 -i.05 -w60 {options} 192.0.2.2 > log")
    trace = read_trace(Path("log"))
    assert len([spell for spell in trace.total_losses() if spell[1] < trace.period_ns]) == 2
    assert trace.delay_ns.min() >= 20e6


def test_ping_through_a_log_of_ping_loses_what_the_log_lost():
    needs_namespaces(), needs("ping")
    log = ROOT / "tests/data/inputs/ping-loss-doubled/ping.txt"
    behind(f"--trace={log}", script="ping -q -c200 -i.007 192.0.2.2")
    # The log lost the request from 60 to 80 ms of its 200, and its delay is 50 ms.
    for folder, begin_ms in (("run", 60), ("run/return", 120)):
        result = jamlink.load_run(folder)
        crossed_ms = result.attempts["end"] * 1000 % 200
        in_its_half = (begin_ms <= crossed_ms) & (crossed_ms < begin_ms + 10)
        assert result.losses["packet"].tolist() == result.attempts["packet"][in_its_half].tolist()
