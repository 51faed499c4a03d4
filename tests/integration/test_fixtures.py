"""The pytest plugin, in suites of its own."""

from tests.integration.processes import PATIENCE, needs_namespaces

EXPECTATIONS = """
import jamlink, pytest

ONE_JAM = jamlink.Scenario(link={"rate": "1Mbit/s"}, expect={"jams": 1})

@pytest.fixture
def link(jammed_link):
    return jammed_link("127.0.0.1:9", ONE_JAM)

def test_met(link):
    link.jam()

def test_unmet(link):
    pass

def test_skipped(link):
    pytest.skip()

@pytest.fixture
def used_in_teardown(jammed_link):
    link = jammed_link("127.0.0.1:9")
    yield
    link.counters()

def test_with_no_expectation_the_link_stays_open(used_in_teardown):
    pass
"""


def test_an_unmet_expectation_fails_the_test_itself(pytester):
    pytester.makepyfile(EXPECTATIONS)
    outcome = pytester.runpytest_subprocess("-Werror::DeprecationWarning")
    outcome.assert_outcomes(passed=2, failed=1, skipped=1)
    outcome.stdout.fnmatch_lines(["*_ test_unmet _*", "expected jams at least 1*", "seed *"])


SECOND_TRY = """
import jamlink

seeds = []

def test_it(jammed_link):
    scenario = jamlink.Scenario(link={"rate": "1Mbit/s"}, expect={"jams": 1})
    link = jammed_link("127.0.0.1:9", scenario, out="run")
    seeds.append(link.seed)
    if len(seeds) == 2:
        assert seeds[0] == seeds[1]
        link.jam()
"""
TRY_TWICE = """
from _pytest.runner import runtestprotocol

def pytest_runtest_protocol(item, nextitem):
    # As pytest-rerunfailures does. The hook then returns None, so pytest runs the item again.
    assert any(report.failed for report in runtestprotocol(item, log=False, nextitem=nextitem))
"""


def test_a_second_try_has_the_same_seed_and_none_of_the_first_ones_failures(pytester):
    pytester.makepyfile(SECOND_TRY)
    pytester.makeconftest(TRY_TWICE)
    pytester.runpytest_subprocess().assert_outcomes(passed=1)


SHARED = """
import jamlink, pytest

@pytest.fixture(scope="module")
def network(module_jammed_network):
    return module_jammed_network(server="exec sleep 1000", wait=0)

@pytest.fixture(scope="module")
def link(module_jammed_link):
    scenario = jamlink.Scenario(link={"rate": "1Mbit/s"}, expect={"jams": 3})
    return module_jammed_link("127.0.0.1:9", scenario)

@pytest.mark.parametrize("count", [1, 2])
def test_shared(network, link, count):
    for one in (network, link):
        one.jam()
        while one.counters()["jams"] < count:
            pass

def test_fails(network):
    network.servers[0].process.kill()
    assert network.servers[0].process.wait() == 0
"""


def test_a_modules_tests_share_its_links(pytester):
    needs_namespaces()
    pytester.makepyfile(SHARED)
    outcome = pytester.runpytest_subprocess(timeout=PATIENCE)
    outcome.assert_outcomes(passed=2, failed=1, errors=1)
    outcome.stdout.fnmatch_lines(["expected jams at least 3, but it is 2"])
    outcome.stdout.fnmatch_lines(["seed *", "a server died with status -9: exec sleep 1000"])


def test_a_suite_that_does_not_use_the_plugin_gets_no_hook_but_for_its_options(pytester):
    """An old pluggy may refuse a hook, and would then break every suite."""
    config = pytester.parseconfigure()
    plugins = config.pluginmanager
    hooks = plugins.get_hookcallers(plugins.get_plugin("jamlink"))
    assert [hook.name for hook in hooks] == ["pytest_addoption", "pytest_configure"]
    assert [name for name, _ in plugins.list_name_plugin() if "jamlink" in name] == ["jamlink"]
