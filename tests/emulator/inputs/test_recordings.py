"""What the real programs printed behind `jamlink exec` is read back as that link, or doubted.

The recordings are of iperf 2.1.8, iperf3 3.12, a later iperf3 for `--json-stream`, and the pings of
iputils, BusyBox and inetutils. iperf ran on a link of 8 Mbit/s up and 3 Mbit/s down, with 10 ms of
delay each way. ping ran on one with 20 ms each way, which lost requests 2, 4, 7 and 9.
"""

import numpy as np
import pytest

from emulator.errors import InputError
from emulator.inputs.traces.trace_reader import read_trace
from tests.helpers import ROOT

RECORDINGS = ROOT / "tests/data/recordings"
UP, DOWN = 8e6, 3e6
PAYLOAD_SHARE = 1448 / 1500


def mean(trace, values):
    return np.average(values, weights=np.diff(trace.times_ns, append=trace.period_ns))


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        *((f"iperf2-{options}.server", UP) for options in ["plain", "P", "e", "u", "sum"]),
        *((f"iperf2-{options}.server", UP) for options in ["C", "CP", "Cu", "short", "quarter"]),
        *((f"iperf2-{options}.client", UP) for options in ["C", "CP"]),
        *((f"iperf2-{options}.client", UP) for options in ["short", "quarter"]),
        *((f"iperf2-{name}", DOWN) for name in ["R.client", "CR.client", "CR.server"]),
        *(
            (f"iperf3-{options}.server", UP)
            for options in ["plain", "P", "O", "u", "J", "JO", "Ju"]
        ),
        *((f"iperf3-{options}.client", DOWN) for options in ["R", "RO", "uR", "stream"]),
        ("iperf3-JO.client", UP),
    ],
)
def test_iperf_is_read_back_as_the_link(name, rate):
    trace = read_trace(RECORDINGS / name)
    assert mean(trace, trace.rate_bps) == pytest.approx(rate * PAYLOAD_SHARE, rel=0.05)
    assert trace.notes == []


@pytest.mark.parametrize(
    ("name", "doubt"),
    [
        *((f"iperf2-{name}", "UDP sender") for name in ["u.client", "uR.server", "Cu.client"]),
        *((f"iperf3-{name}", "UDP sender") for name in ["u.client", "uR.server", "Ju.client"]),
        ("iperf3-ulow.server", "UDP sender"),
        *((f"iperf3-{options}.client", "the sender wrote") for options in ["plain", "P", "O", "J"]),
        *((f"iperf3-{options}.server", "a TCP sender") for options in ["R", "RO", "ts"]),
        *((f"iperf2-{options}.client", "a TCP sender") for options in ["plain", "P", "e"]),
        ("iperf2-R.server", "a TCP sender"),
        ("iperf2-sum.client", "come to 3,146,250 bytes, but its closing rows say 3,407,872"),
        ("iperf3-ulow.client", "the link may be faster than the test"),
        ("iperf2-uR.client", "nothing arrived in its last 1 s"),
    ],
)
def test_iperf_that_does_not_show_the_link_is_doubted(name, doubt):
    (note,) = read_trace(RECORDINGS / name).notes
    assert doubt in note


@pytest.mark.parametrize("side", ["client", "server"])
@pytest.mark.parametrize(
    "test", ["iperf2-d", "iperf2-r", "iperf2-fd", "iperf2-Cd", "iperf2-Cfd", "iperf3-bidir"]
)
def test_iperf_in_both_directions_is_refused(test, side):
    with pytest.raises(InputError, match="both directions"):
        read_trace(RECORDINGS / f"{test}.{side}")


@pytest.mark.parametrize(
    ("name", "requests", "lost"),
    [
        ("plain", 12, [2, 4, 7, 9]),
        ("D", 12, [2, 4, 7, 9]),
        ("A", 12, [2, 4, 7, 9]),
        ("bb", 8, [2, 4, 7]),
        ("inet", 8, [2, 4, 7]),
        ("ts", 4, [2, 4]),
    ],
)
def test_ping_is_read_back_as_the_link(name, requests, lost):
    trace = read_trace(RECORDINGS / f"ping-{name}.txt")
    step = trace.request_ns
    assert trace.period_ns == requests * step
    assert trace.total_losses() == [((request - 1) * step, request * step) for request in lost]
    assert mean(trace, trace.delay_ns) == pytest.approx(20e6, rel=0.05)
