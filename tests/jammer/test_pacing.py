"""When datagrams leave, and how few: counted on a clock that only the test moves."""

from collections import Counter

import pytest

from emulator.net import frames
from emulator.net.datagram import Envelope, Kind
from emulator.scenario.setup import prepare
from tests.helpers import busy, case_setup, digest
from tests.memory_net import MemoryNet, epoch, frames_on

LIGHT = {
    "link.lengths": [1000],
    "arrivals": {"kind": "periodic", "period": "20ms"},
    "jams": None,
    "policy": {"name": "fifo"},
}


def arrival_delays(case):
    net = MemoryNet(case_setup(case, "fifo"))
    net.run()
    told, zero = frames_on(net, "jammer", "sender"), epoch(net)
    return [at - zero - frame.time for at, frame in told if isinstance(frame, frames.Arrival)]


def test_an_arrival_waits_for_other_news_only_briefly_and_while_the_sender_is_busy():
    arrivals = [(0, 9000), (1000, 9000), (8900, 9000), (30_000, 9000)]
    case = {"lengths": [9000], "arrivals": arrivals, "jams": [], "duration": 50_000}
    assert arrival_delays(case) == [0, 0, 100_000, 0]


def test_an_arrival_that_waits_is_not_lag():
    case = {"lengths": [1000], "arrivals": [(0, 1000), (100, 1000)], "jams": [], "duration": 5000}
    assert arrival_delays(case) == [0, 900_000]
    assert MemoryNet(prepare(busy({"run.max_lag": "200us"})), latency=1000).run().ok


def test_settling_an_event_early_never_holds_up_its_bytes():
    case = {"lengths": [3000], "arrivals": [(0, 3000)] * 9, "jams": [7500], "duration": 40_000}
    net = MemoryNet(case_setup(case, "fifo"))
    lags = net.run().summary["lag_us"]
    assert (lags["feedback"]["max"], lags["delivery"]["max"]) == (20, 20)
    for at, frame in frames_on(net, "jammer", "receiver"):
        if isinstance(frame, frames.Attempt):
            start = epoch(net) + frame.time
        elif isinstance(frame, frames.Fragment):
            assert at == start + 1000 * (frame.offset + len(frame.data))


def kinds_sent(net, since):
    return Counter(Kind(Envelope().open(data)[0]) for at, *_, data in net.wire if at > since)


@pytest.mark.parametrize(("local", "least", "most"), [(False, 2, 2.5), (True, 0, 0.5)])
def test_roles_on_one_machine_seldom_send_bare_acknowledgements(local, least, most):
    net = MemoryNet(prepare(busy(LIGHT | {"run.duration": "4s"})), local=local)
    result = net.run()
    sent = kinds_sent(net, epoch(net))
    assert least <= sent[Kind.ACK] / result.summary["delivered_packets"] <= most
    assert (sent[Kind.PING] <= 2) == local
    assert result.summary["resent_datagrams"] == 0


def test_a_loss_ends_the_patience_for_a_while():
    scenario = busy(LIGHT | {"run.duration": "12s"})
    net = MemoryNet(prepare(scenario), local=True)
    net.run(until=lambda: len(net.deliveries) == 50)
    net.faults = 0.1
    net.run(until=lambda: len(net.deliveries) == 300)
    net.faults = 0
    net.run(until=lambda: len(net.deliveries) == 550)
    calm_again = net.now
    assert net.run().digest == digest(scenario)
    lags = sorted(delivery.lag_ns for delivery in net.deliveries[100:300])
    assert 7e6 < lags[-1] < 60e6  # a patient resend would take 100 ms
    assert kinds_sent(net, calm_again)[Kind.ACK] < 25


def test_a_peer_that_did_not_ask_for_patience_gets_none():
    net = MemoryNet(prepare(busy(LIGHT)), local=True)
    net.roles["sender"].host = type(net.host)("elsewhere")
    assert net.run().summary["resent_datagrams"] == 0
    assert [role.core for role in net.roles.values()] == [None] * 3
    assert not net.roles["sender"].jammer.channel.patient
    assert net.roles["receiver"].jammer.channel.patient
