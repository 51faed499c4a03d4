"""Commands to a running jammer, and the jams that they leave in the record."""

import pytest

import jamlink
from emulator.scenario.resolve import prepare
from emulator.wire.messages import Stop
from jammer.commands import Commands
from tests.helpers import busy, digest
from tests.jammer.test_radio import BACK
from tests.memory_net import MemoryNet

pytestmark = pytest.mark.usefixtures("each_protocol")

MS = 1_000_000
CLEAR = {"jams": None, "run.duration": "1s"}


def test_a_repeated_command_is_carried_out_once():
    net = MemoryNet(prepare(busy(CLEAR))).start()
    answers = []
    for number in (5, 5, 6, 5):
        net.wait(10 * MS)
        answers.append(net.command("jam", number, duration="1ms")["link_time_s"])
    assert answers == [0.01, 0.01, 0.03, 0.01]
    result = net.run()
    assert result.jams.tolist() == [(0.01, 0.011), (0.03, 0.031)]
    assert result.digest == digest(net.folder) != digest(busy(CLEAR))


def test_a_command_with_effects_must_name_this_run():
    net = MemoryNet(prepare(busy(CLEAR))).start()
    assert net.command("jam", run=0) is None
    assert net.command("counters", run=0)["state"] == "running"
    assert net.run().summary["jams"] == 0


@pytest.mark.parametrize(
    ("name", "arguments", "status", "problem"),
    [("jam", {"duration": "5"}, 2, "no unit"), ("dance", {}, 2, "does not know that command")],
)
def test_a_bad_command_is_answered_and_changes_nothing(name, arguments, status, problem):
    net = MemoryNet(prepare(busy())).start()
    answer = net.command(name, **arguments)
    assert answer["status"] == status
    assert problem in answer["error"]
    assert net.run().digest == digest(busy())


def test_commands_before_the_start():
    net = MemoryNet(prepare(busy()))
    net.silence("receiver")
    net.wait(MS)
    assert net.command("counters")["state"] == "waiting"
    for name in ("jam", "clear", "set", "reset", "stop"):
        assert net.command(name)["error"] == "the link is not running"


def test_a_role_that_asks_to_stop_before_the_start_fails_the_run():
    net = MemoryNet(prepare(busy(), tunnel=True))
    net.silence("receiver")
    net.wait(MS)
    net.peer("sender", "jammer").tell(Stop())
    with pytest.raises(jamlink.RunError, match="the link is not running"):
        net.run()


@pytest.mark.parametrize("latency", [20_000, 5 * MS])
@pytest.mark.parametrize("after_us", range(30_000, 33_000, 370))
def test_a_tunnel_stopped_at_any_moment_replays(latency, after_us):
    net = MemoryNet(prepare(busy({"policy.name": "fifo"}), tunnel=True), latency=latency).start()
    for size in range(1, 3200, 50):
        net.client.send(bytes(size))
    net.wait(after_us * 1000)
    stopped_at = net.command("stop")["link_time_s"]
    result = net.run()
    assert result.summary["duration_s"] == stopped_at <= after_us / 1e6 + 1e-9
    assert result.digest == digest(net.folder)
    assert result.summary["delivered_packets"] == len(net.server.heard) > 0


def test_a_run_that_is_stopped_is_incomplete():
    net = MemoryNet(prepare(busy())).start()
    net.wait(50 * MS)
    net.command("stop")
    with pytest.raises(jamlink.RunError, match="stopped at link time 50 ms"):
        net.run()


def test_the_latest_jam_is_on_disk_while_the_run_goes_on():
    net = MemoryNet(prepare(busy(CLEAR | {"run.duration": "2s"}))).start()
    written = []
    for duration in ("500ms", "400ms", "1ms"):  # the second extends the first; the third is in it
        net.wait(MS)
        net.command("jam", duration=duration)
        net.wait(249 * MS)
        written.append((net.folder / "jams.csv").read_text().split()[1:])
    assert written == [["0.001000000,0.500000000"], *[["0.001000000,0.650000000"]] * 2]
    assert net.run().summary["jams"] == 1


def test_a_command_is_not_carried_out_again_however_many_came_between():
    done = []
    commands = Commands(None, {"jam": lambda request, now: done.append(now) or {}}, lambda: None)
    for now, number in enumerate([*range(10_000), 0]):
        commands.answer(number, b'{"command": "jam"}', True, now)
    assert len(done) == 10_000


@pytest.mark.parametrize("changes", [{}, {"adversary": {"name": "chosen", "every": 3}}, BACK])
@pytest.mark.parametrize("after_us", range(30_000, 33_000, 740))
def test_a_stoppable_run_is_complete_at_any_moment_and_replays(changes, after_us, each_protocol):
    if each_protocol == 1 and "return" in changes:
        changes = {}  # that version has no return link
    net = MemoryNet(prepare(busy(changes)), stoppable=True).start()
    net.wait(after_us * 1000)
    stopped_at = net.command("stop")["link_time_s"]
    result = net.run()
    assert (result.ok, result.summary["duration_s"]) == (True, stopped_at)
    for saved in (net.folder, net.folder / "scenario.toml"):
        replay = jamlink.simulate(saved, optimum_budget=0).summary
        assert (replay["digest"], replay.get("return")) == (
            result.digest,
            result.summary.get("return"),
        )
