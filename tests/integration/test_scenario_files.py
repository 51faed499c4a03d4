"""Scenario files as tests, the fixture `jammed_run`, and the examples that users copy."""

import re
import shutil
import subprocess
import sys

import pytest

import jamlink
from tests.helpers import ROOT
from tests.integration.processes import PATIENCE, needs_namespaces

EXAMPLES = ROOT / "scripts/examples"
GOOD = (EXAMPLES / "scenarios/one-jam.toml").read_text()


def test_the_examples_pass(pytester):
    shutil.copytree(EXAMPLES, pytester.path, dirs_exist_ok=True)
    outcomes = pytester.runpytest_subprocess(timeout=5 * PATIENCE).parseoutcomes()
    if outcomes == {"passed": 7, "skipped": 1}:
        needs_namespaces()
    assert outcomes == {"passed": 8}


@pytest.fixture
def suite(pytester):
    folder = pytester.mkdir("scenarios")
    (folder / "good.toml").write_text(GOOD)
    (folder / "unmet.toml").write_text(
        GOOD.replace("delivered_packets = 3", "delivered_packets = 4")
    )
    (folder / "wrong.toml").write_text(GOOD.replace("length = 1000", "lenght = 1000"))
    (folder / "bare.toml").write_text(GOOD.partition("[expect]")[0])
    (pytester.mkdir("tests") / "test_other.py").write_text("def test_other(): pass")
    return pytester


def test_without_the_option_nothing_is_collected(suite):
    suite.runpytest_subprocess().assert_outcomes(passed=1)


@pytest.mark.parametrize("arguments", [[], ["-n2"]])
def test_each_file_is_a_live_test_also_outside_testpaths(suite, arguments):
    suite.makepyprojecttoml(
        '[tool.pytest.ini_options]\ntestpaths = ["tests"]\njamlink_scenarios = ["**/*.toml"]'
    )
    outcome = suite.runpytest_subprocess("--jamlink-seed=41", *arguments, timeout=PATIENCE)
    outcome.assert_outcomes(passed=3, failed=2, warnings=1)
    printed = outcome.stdout.str()
    assert "bare.toml has no [expect]" in printed
    assert "wrong.toml: arrivals.packets[0].lenght: unknown key" in printed
    assert "\nexpected delivered_packets at least 4, but it is 3\n" in printed
    summary = jamlink.load_run(re.search("seed 41, run directory (.*)", printed)[1]).summary
    assert (summary["mode"], summary["scenario"]) == ("live", "unmet")


def test_one_file_can_be_named_and_a_pattern_that_matches_nothing_is_told_of(suite):
    suite.makeini("[pytest]\njamlink_scenarios = scenarios/g*.toml nowhere/*.toml")
    outcome = suite.runpytest_subprocess("scenarios/good.toml", timeout=PATIENCE)
    outcome.assert_outcomes(passed=1, warnings=1)
    outcome.stdout.fnmatch_lines(["*nowhere/[*].toml matches no file*"])


def test_every_scenario_is_found_and_nothing_else(pytester):
    inner = pytester.mkdir("inner")
    (inner / "pytest.ini").write_text("[pytest]\njamlink_scenarios = ../*.toml **/*.toml")
    (inner / "build").mkdir()
    for place in ("above.toml", "inner/here.toml", "inner/build/skipped.toml"):
        (pytester.path / place).write_text(GOOD)
    pytester.makepyprojecttoml("[project]")
    (inner / "env").mkdir()
    for name in ("pyvenv.cfg", "env/pyvenv.cfg", "env/installed.toml"):
        (inner / name).touch()
    jamlink.simulate(inner / "here.toml", out=inner / "run")
    command = [sys.executable, "-m", "pytest", "--collect-only", "-q"]
    listed = subprocess.check_output(command, cwd=inner, text=True, timeout=PATIENCE)
    assert sorted(listed.splitlines()[:4]) == [
        "",
        "../above.toml::live",
        "build/skipped.toml::live",
        "here.toml::live",
    ]
    command += ["--ignore=build", "--ignore-glob=../a*"]
    listed = subprocess.check_output(command, cwd=inner, text=True, timeout=PATIENCE)
    assert listed.splitlines()[:2] == ["here.toml::live", ""]


def test_a_suites_automatic_fixtures_apply(suite):
    suite.makeini("[pytest]\njamlink_scenarios = scenarios/good.toml")
    suite.makeconftest(
        """
        import pytest
        @pytest.fixture(scope="module", autouse=True)
        def note(request):
            print("for", request.module.__name__)
        """
    )
    outcome = suite.runpytest_subprocess("-s", timeout=PATIENCE)
    outcome.assert_outcomes(passed=2)
    outcome.stdout.fnmatch_lines(["*for good*"])


def test_where_warnings_are_errors_a_pattern_that_matches_nothing_is_a_plain_one(pytester):
    shutil.copy(EXAMPLES / "pytest.ini", pytester.path)
    outcome = pytester.runpytest_subprocess(timeout=PATIENCE)
    assert outcome.ret == pytest.ExitCode.USAGE_ERROR
    outcome.stderr.fnmatch_lines(["ERROR: jamlink_scenarios: * matches no file*"])


STOPPED_EARLY = """
import jamlink

def test_it(jammed_run):
    scenario = jamlink.Scenario.load("demo").replace({"run.duration": "1h"})
    run = jammed_run(scenario.replace({"expect": {"lost_packets": 0}}), optimum_budget=0)
    run.wait_for(delivered_packets=1, timeout=None)
"""


def test_an_expectation_that_held_only_until_the_test_ended_draws_a_warning(pytester):
    pytester.makepyfile(STOPPED_EARLY)
    outcome = pytester.runpytest_subprocess(timeout=PATIENCE)
    outcome.assert_outcomes(passed=1, warnings=1)
    outcome.stdout.fnmatch_lines(["*stopped at * of 1 h, so ?expect? judged only that part*"])


FAILING = """
import jamlink, pathlib

def test_stopped_too_soon(jammed_run):
    scenario = jamlink.Scenario.load("demo").replace({"run.duration": "1h"})
    jammed_run(scenario.replace({"expect": {"jams": 10**7}}))

def test_whose_policy_raises(jammed_run):
    pathlib.Path("mine.py").write_text("def mine(queue):\\n    yield None\\n    yield 1 / 0")
    jammed_run("tiny", policy="mine.py:mine").wait()
"""


def test_a_failure_is_reported_once_and_with_its_cause(pytester):
    pytester.makepyfile(FAILING)
    outcome = pytester.runpytest_subprocess(timeout=PATIENCE)
    outcome.assert_outcomes(passed=0, failed=2, errors=0)
    outcome.stdout.fnmatch_lines(["expected jams at least *", "*call wait()*"], consecutive=True)
