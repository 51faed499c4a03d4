import subprocess
import sys
from pathlib import Path

import pytest

import jamlink
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import bundled
from tests.helpers import busy, cli, cli_json, digest, save

ALONE = {"arrivals": None, "jams": None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"link.rat": "1Mbit/s", "link.rate": None}, "link.rat: unknown key; did you mean 'rate'"),
        ({"link.rate": None}, "link.rate: missing; give a rate"),
        ({"link.rate": 8}, "link.rate: 8 has no unit of rate"),
        ({"link.rate": "1e20bit/s"}, "link.rate: .* outside the limits"),
        ({"link.speedup": 0}, "link.speedup: 0 is not a number above 0"),
        ({"link.speedup": 2 / 3 + 1e-16}, "link.speedup: too many digits"),
        ({"link.lengths": [0, 5]}, "link.lengths: expected int >= 1 in the list"),
        (
            {"link.lengths": "100"},
            "link.lengths: expected a list, such as .*, but got '100'",
        ),
        ({"link.feedback": "defered"}, 'link.feedback: .* "deferred" or a delay'),
        ({"run.duration": None}, "run.duration: missing"),
        ({"run.duration": 2}, "run.duration: 2 has no unit"),
        ({"run.duration": "-1s"}, "run.duration: '-1s' is too short"),
        ({"run.duration": "1000h"}, "arrivals: about .* over the limit"),
        ({"run.seed": -1}, "run.seed: expected int >= 0"),
        ({"run.seed": True}, "run.seed: expected int"),
        ({"policy.name": "gredy"}, "policy.name: 'gredy' is unknown; did you mean 'greedy'"),
        ({"policy.name": "no.py:x"}, "policy.name: .*no.py: No such file"),
        ({"policy.c": 2}, "policy.c: unknown key"),
        ({"policy.name": "mgreedy", "policy.c": 0}, "policy.c: expected int >= 1"),
        ({"policy.flush_after": 20}, "policy.flush_after: 20 has no unit"),
        ({"arrivals": None}, "arrivals: missing"),
        ({"arrivals.kind": "poison"}, "arrivals.kind: .* did you mean 'poisson'"),
        ({"arrivals.kind": None}, "arrivals.kind: missing; use one of: burst"),
        ({"arrivals.mean_gap": "1ms"}, "arrivals.load: give either"),
        ({"arrivals.weights": [1]}, "arrivals.weights: give 3 values, one for each"),
        ({"arrivals.lengths": [5000]}, "link.lengths: a packet of 5000 bytes arrives"),
        ({"arrivals": {"kind": "burst", "count": 10**7}}, "arrivals: about .* over the limit"),
        ({"arrivals": {"kind": "csv", "path": "no.csv"}}, "arrivals.path: .*no.csv: no such file"),
        ({"jams.mean_gap": None}, "jams.mean_gap: missing; give a time"),
        ({"jams": {"kind": "periodic", "period": "1ns"}}, "jams: about .* over the limit"),
        ({"jams": {"kind": "rounds", "stages": [{"att": 1}]}}, r"jams.stages\[0\].att: .* 'at'"),
        ({"adversary.name": "two-length"}, "adversary.name: two-length takes the place"),
        (ALONE | {"adversary": {"name": "two-length", "pair": [1, 2]}}, "adversary.pair: give two"),
        ({"adversary.name": "reactive"}, "adversary.delay: missing"),
        ({"expect.delivered_byte": 1}, "expect.delivered_byte: .* 'delivered_bytes'"),
        ({"expect.jams": {"minimum": 1}}, "expect.jams.minimum: unknown key"),
    ],
)
def test_a_bad_scenario_names_the_file_the_key_and_the_remedy(changes, message):
    with pytest.raises(jamlink.InputError, match=f"^bad.toml: {message}"):
        jamlink.simulate(save(busy(changes), "bad.toml"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[lnk]", "lnk: unknown table; did you mean 'link'"),
        ("link = 3", r"link: expected a table"),
        ("[link]\nrate = 8Mbit/s", 'text needs quotes: rate = "8Mbit/s"'),
        ('[jams]\npath = "C:\\data"', "Windows path in single quotes"),
        ("format = 5", "format 5 is newer than this jamlink reads"),
    ],
)
def test_a_bad_file(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(jamlink.InputError, match=message):
        jamlink.Scenario.load("bad.toml")


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_bad_input_has_status_2_and_leaves_nothing(command):
    done = cli(command, save(busy({"link.lengths": [3, 5]})), "--json", status=2)
    assert (done.stdout, list(Path().iterdir())) == ("", [Path("scenario.toml")])
    assert "did you mean 'demo'" in cli(command, "demoo", status=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_scenario_in_another_encoding(encoding):
    text = busy({"jams.mean_gap": "4000 µs", "link.rate": "1 MB/s"}).to_toml()
    Path("s.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert digest("s.toml") == digest(busy())


def test_a_seed_left_out_is_chosen_and_recorded():
    scenario = save(busy({"run.seed": None}))
    one, two = (jamlink.simulate(scenario, out=out, optimum_budget=0) for out in "ab")
    assert one.digest != two.digest
    assert one.digest == digest("a/scenario.toml") == digest(scenario, seed=one.summary["seed"])


def test_expectations_decide_the_exit_status():
    wanted = {"delivered_bytes": {"min": 1}, "relative_throughput": {"min": "1/2", "max": 1}}
    summary = cli_json("simulate", save(busy({"expect": wanted})), "--optimum-budget=0")
    exact = {"digest": summary["digest"], "jams": summary["jams"]}
    assert jamlink.simulate(busy({"expect": exact}), optimum_budget=0).ok
    jams = summary["jams"]
    for unmet in ({"digest": "0" * 64}, {"jams": jams - 1}, {"jams": jams + 1}):
        assert not jamlink.simulate(busy({"expect": unmet}), optimum_budget=0).ok, unmet
    done = cli("simulate", save(busy({"expect.jams.max": 3})), "--optimum-budget=0", status=1)
    assert f"expected jams at most 3, but it is {jams}\n" in done.stderr


def test_a_third_partys_entry_points(tmp_path, monkeypatch):
    info = tmp_path / "site/theirs-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[jamlink.policies]\ntheirs = theirs:choose\nbroken = missing:x\n"
        "[jamlink.adversaries]\ntheirs = theirs:Quiet\n"
    )
    (info.parent / "theirs.py").write_text(
        "import jamlink\nclass Quiet(jamlink.Adversary): pass\n"
        "def choose(queue):\n    while True: yield queue.waiting[0] if queue else None\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(info.parent))
    assert "No module named 'missing'" in cli("list").stdout
    scenario = save(busy({"adversary.name": "theirs"}))
    summary = cli_json("run", scenario, "--policy=theirs", "--optimum-budget=0")
    assert summary["digest"] == digest(busy(), policy="shortest-first")


def test_a_script_beside_its_own_sender_and_jammer():
    for name in ("sender", "jammer"):
        Path(f"{name}.py").write_text("MINE = True")
    Path("script.py").write_text(
        "import sender, jamlink\nprint(jamlink.simulate('tiny').digest)\n"
        "import jammer\nassert sender.MINE and jammer.MINE"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True).strip() == digest(
        "tiny"
    )


@pytest.mark.parametrize("name", bundled())
def test_bundled_scenarios_are_listed_and_sound(name):
    scenario = jamlink.Scenario.load(name)
    if scenario.tables["description"].startswith("For tunnels"):
        assert {one.policy_name for one in prepare(scenario, tunnel=True).directions} == {"fifo"}
        traffic = {"kind": "periodic", "period": "100ms", "lengths": [200]}
        scenario = scenario.replace({"arrivals": traffic, "run.duration": "30s"})
    result = jamlink.simulate(scenario, optimum_budget=0)
    assert result.ok
    assert result.summary["attempts"] > 0
    assert result.summary["notes"] == []
