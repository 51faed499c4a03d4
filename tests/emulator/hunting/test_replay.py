"""A finding's command line, keywords and saved scenario. A model stands in for the program."""

import itertools
import json
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import jamlink
from emulator.cli.app import app
from emulator.hunting import hunt, trials
from emulator.hunting.faults import Slot
from emulator.hunting.subjects import FailedError, Subject
from emulator.hunting.traffic import Sent
from tests.helpers import busy

SEED = 1234


@pytest.fixture(autouse=True)
def program(monkeypatch):
    """It sends two packets, and fails if the second is lost or corrupted. No link is opened."""
    sent = [Sent(0, Slot("forward", number), 1, None) for number in (1, 2)]

    def run(subject, setup, folder, stopwatch):
        if 2 in setup.rules.loss.packets | setup.rules.corrupt.packets:
            if setup.rules.retries == 0:  # the link is lossy
                (folder / "losses.csv").write_text("packet,cause\n0,jam\n")
            raise FailedError("it failed")

    monkeypatch.setattr(Subject, "run", run)
    for module in (hunt, trials):
        monkeypatch.setattr(module, "traffic_in", lambda *_: sent)


def found(*arguments, **keywords):
    with pytest.raises(jamlink.FaultsFoundError) as caught:
        jamlink.hunt(print, *arguments, seed=SEED, **keywords)
    return caught.value.hunt


def command_line(*arguments):
    arguments = ["hunt", "--json", "--out=saved", f"--seed={SEED}", *arguments, "--", "true"]
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == 1, done.output
    return json.loads(done.stdout)["replay"]


def test_a_plain_link_is_replayed_by_the_faults_alone():
    assert found(delay="1ms").keywords == {"delay": "1ms", "loss": [2]}
    assert command_line("--delay=1ms") == "jamlink exec --loss nth:2 --delay 1ms -- true"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("loss", "1%"),
        ("return_duplicate", "1%"),
        ("jitter", "1ms"),
        ("faults", "corrupt"),
        ("policy", "prudent-greedy"),
        ("at", "1s:delay=1ms"),
    ],
)
def test_a_link_that_may_draw_at_random_is_replayed_with_its_seed(name, value):
    assert found(**{name: value}).keywords["seed"] == SEED
    assert f" --seed {SEED} " in command_line(f"--{name.replace('_', '-')}={value}")
    assert jamlink.Scenario.load("saved/faults.toml").tables["run"]["seed"] == SEED


@pytest.mark.parametrize(
    "table",
    ['[jams]\nkind = "poisson"\nmean_gap = "1s"', '[adversary]\nname = "chosen"\nfirst = 1'],
)
def test_a_scenario_with_jams_is_replayed_with_its_seed(table):
    Path("jams.toml").write_text(f'[link]\nrate = "1Mbit/s"\n{table}\n')
    assert found("jams.toml").keywords == {"seed": SEED, "loss": [2]}
    assert command_line("jams.toml") == f"jamlink exec jams.toml --loss nth:2 --seed {SEED} -- true"


def test_each_form_of_the_replay_keeps_the_scenarios_own_losses():
    assert found(loss=["1%", 9]).keywords["loss"] == ["1%", 2, 9]
    assert shlex.split(command_line("--loss=1%,nth:9"))[2:4] == ["--loss", "1%,nth:2,9"]
    assert jamlink.Scenario.load("saved/faults.toml").tables["link"]["loss"] == ["1%", 2, 9]


def test_a_run_that_lost_other_packets_too_is_replayed_from_its_folder():
    assert found(lossy=True, out="kept").keywords == {"replay": "kept"}
    assert "For an exact replay, give `out`" in str(found(lossy=True))
    assert command_line("--lossy") == "jamlink exec --replay saved -- true"


def test_a_setting_that_would_overrule_the_faults_is_replayed_from_the_folder():
    assert command_line("--set", "link.loss=[9]") == "jamlink exec --replay saved -- true"


def test_a_hunt_over_an_earlier_runs_fates_is_replayed_from_its_own_folder():
    jamlink.simulate(busy({"jams": None, "link.loss": [9]}), out="earlier", optimum_budget=0)
    assert found(replay="earlier", out="kept").keywords == {"replay": "kept"}
    assert found(replay="earlier").keywords == {}


def test_the_replay_of_a_run_that_outlasted_its_limit_has_that_limit(monkeypatch):
    def run(subject, setup, folder, stopwatch):
        if setup.rules.loss.packets:
            raise FailedError("it hung", stopwatch.limit_s)

    monkeypatch.setattr(Subject, "run", run)
    assert "--duration 7s " in command_line("--timeout=7")


def test_the_account_marks_the_packet_that_was_hit():
    first, second = (line for line in str(found()).splitlines() if "→" in line)
    assert ("LOST" in first, second.endswith("LOST")) == (False, True)


def test_the_account_of_a_program_that_fails_by_chance_blames_no_fault(monkeypatch):
    runs_with_a_loss = itertools.count()

    def run(subject, setup, folder, stopwatch):
        if setup.rules.loss.packets and next(runs_with_a_loss) == 0:
            raise FailedError("it failed")

    monkeypatch.setattr(Subject, "run", run)
    with pytest.raises(jamlink.InputError, match="only sometimes"):
        jamlink.hunt(print)


def test_the_account_of_a_program_that_never_ends_names_the_budget(monkeypatch):
    def run(subject, setup, folder, stopwatch):
        stopwatch.wait("the test", lambda: False)

    monkeypatch.setattr(Subject, "run", run)
    with pytest.raises(jamlink.InputError, match="did not end within the budget"):
        jamlink.hunt(print, budget="0.2s", timeout="1h")
