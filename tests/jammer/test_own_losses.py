"""Every datagram that a tunnel is sent is in a counter, and the emulator's own losses are apart."""

import pytest

from emulator.results.overview import side_by_side
from tests.jammer.test_radio import MS, stopped, tunnel


def rows(result):
    return {label.strip(): cells[0] for label, *cells in side_by_side(result)[1]}


def assert_figures_are_off(result, missed):
    summary = result.summary
    (note,) = summary["notes"]
    assert note.startswith("the figures are off") and f"lost {missed} packet" in note
    assert (summary["doubts"], summary["kept_up"]) == ([note], False)


@pytest.mark.parametrize("link", [{}, {"link.queue_limit": 1_000_000}])
def test_datagrams_that_pile_up_behind_a_slow_jammer_are_missed(link):
    net = tunnel(link, queue_limit=10)
    net.cut_off.add("jammer")
    for pause in (100 * MS, 0):
        for _ in range(10):
            net.client.send(b"x")
        net.wait(pause)
    net.cut_off.clear()
    net.wait(1000 * MS)
    result = stopped(net)
    assert [result.summary[f"{x}_packets"] for x in ("arrived", "dropped", "missed")] == [10] * 3
    assert rows(result)["MISSED by the emulator"] == "10 (50%)"
    assert "dropped: queue full" not in rows(result)
    assert_figures_are_off(result, 10)


@pytest.mark.parametrize("pause", [0, 100 * MS])
def test_a_queue_that_the_link_has_filled_misses_nothing(pause):
    net = tunnel({}, queue_limit=10)
    net.command("jam", duration="1h")
    for _ in range(25):
        net.client.send(b"x")
        net.wait(pause)
    result = stopped(net)
    assert (result.summary["dropped_packets"], result.summary["missed_packets"]) == (15, 0)
    assert not any("figures" in note for note in result.summary["notes"])


@pytest.mark.parametrize(
    ("link", "software", "counter"),
    [
        ({}, "client", lambda result: result.summary["missed_packets"]),
        ({}, "server", lambda result: result.summary["missed_replies"]),
        ({"return": {}}, "server", lambda result: result.return_link.summary["missed_packets"]),
    ],
)
def test_an_overflowing_socket_is_the_emulators_loss(link, software, counter):
    net = tunnel(link)
    getattr(net, software).overflowed = 7
    result = stopped(net)
    assert counter(result) == 7
    assert [note for note in result.summary["doubts"] if "itself lost 7 packets" in note]


def test_packets_that_the_system_would_not_send_on_are_told_of():
    net = tunnel({})
    net.server.undeliverable = 2
    assert stopped(net).summary["doubts"] == [
        "the figures are off: 2 delivered packets could not be sent on"
    ]


def test_datagrams_that_the_stop_overtakes_are_cut_off():
    net = tunnel({"link.delay": "50ms"}, latency=MS)
    net.client.send(b"crosses")
    net.wait(20 * MS)
    for _ in range(3):
        net.client.send(b"on its way to the jammer")
    net.client.take_waiting = lambda: net.client.send(b"still in the socket")
    net.command("stop")
    net.wait(20 * MS)
    net.client.send(b"after the end")
    result = net.run()
    assert (result.summary["arrived_packets"], result.summary["cut_off_packets"]) == (1, 4)
    assert (rows(result)["packets sent"], result.summary["doubts"]) == ("5", [])
