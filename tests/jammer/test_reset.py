"""`reset` gives the link what its scenario has for that time, and `set` warns of a trace."""

from pathlib import Path

import pytest

from tests.jammer.test_changes import assert_replays
from tests.jammer.test_radio import MS, stopped, tunnel

BOTH_WAYS = {"return.rate": "11Mbit/s"}


@pytest.fixture(autouse=True)
def _trace(_own_folder):
    Path("trace").write_text("time,delay_ms,loss\n0,10,0\n0.1,30,0\n1000,50,0\n")


def one_way_ms(net, source, target):
    source.send(b"x")
    net.wait(400 * MS)
    return (target.heard[-1][0] - source.sent[-1]) // MS


@pytest.mark.parametrize("back", [{}, BOTH_WAYS])
@pytest.mark.parametrize(
    ("scenario", "forward_ms", "return_ms"),
    [
        ({"link.delay": "7ms"}, 7, 7),
        ({"change": [{"at": 0, "delay": "300ms"}, {"at": "1h", "delay": "1ms"}]}, 300, 300),
        (
            {"link.delay": "7ms", "change": [{"at": 0, "delay": "9ms", "direction": "forward"}]},
            9,
            7,
        ),
        ({"link.trace": "trace"}, 30, 30),
    ],
)
def test_the_delay_is_the_scenarios_again(scenario, forward_ms, return_ms, back):
    net = tunnel(scenario | back)
    net.command("set", values={"delay": "100ms", "loss": "100%", "rate": "0"})
    net.wait(200 * MS)
    net.command("reset")
    net.wait(MS)
    assert one_way_ms(net, net.client, net.server) == forward_ms
    assert one_way_ms(net, net.server, net.client) == return_ms
    assert_replays(stopped(net))


def test_a_traced_rate_is_restored():
    Path("trace").write_text("time,rate_bps\n0,800\n0.1,80\n1000,8\n")
    net = tunnel({"link.trace": "trace"})
    net.wait(200 * MS)
    net.command("set", values={"rate": "1Gbit/s"})
    net.command("reset")
    net.wait(MS)
    assert one_way_ms(net, net.client, net.server) == 100


@pytest.mark.parametrize("back", [{}, BOTH_WAYS])
@pytest.mark.parametrize("command", [None, ("jam", {"duration": "1h"}), ("clear", {})])
def test_the_scenarios_own_jam_lasts_as_it_was_planned(command, back):
    jams = {"kind": "periodic", "period": "1h", "start": "10ms", "duration": "50ms"}
    net = tunnel({"jams": jams} | back)
    net.wait(20 * MS)
    if command:
        net.command(command[0], **command[1])
    net.wait(10 * MS)
    net.command("reset")
    net.client.send(b"x")
    net.wait(100 * MS)
    result = stopped(net)
    assert (result.jams["end"][-1], result.attempts["start"][-1]) == (0.06, 0.06)
    assert_replays(result)


def test_a_reset_with_nothing_to_undo_records_nothing():
    net = tunnel({})
    assert net.command("reset")["link_time_s"] >= 0
    result = stopped(net)
    assert ("change" in result.scenario.tables, result.summary["doubts"]) == (False, [])


def test_set_warns_of_each_setting_that_the_trace_will_overrule():
    net = tunnel({"link.trace": "trace"} | BOTH_WAYS)
    assert "warnings" not in net.command("set", values={"rate": "1Mbit/s"})
    (warning,) = net.command("set", values={"loss": "100%"})["warnings"]
    assert "the trace sets loss too" in warning
    assert warning.endswith("""--set 'link.trace.sets=["delay"]'""")
    assert warning in stopped(net).summary["doubts"]


def test_the_remedy_that_it_names_works():
    net = tunnel({"link.trace": {"path": "trace", "sets": ["delay"]}})
    assert "warnings" not in net.command("set", values={"loss": "100%"})
    net.wait(200 * MS)
    net.client.send(b"x")
    net.wait(200 * MS)
    assert stopped(net).summary["lost_packets"] == 1


@pytest.mark.parametrize("packets", ["nth:1", "5%,nth:1,2", [1, 2]])
def test_a_list_of_packets_is_refused_with_the_reason(packets):
    error = tunnel({}).command("set", values={"loss": packets})["error"]
    assert error.startswith("loss: a change takes only a share")
