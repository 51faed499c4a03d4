"""The ways to make a run from Python. All block, and none minds a running event loop."""

from collections.abc import Callable
from typing import Unpack

from emulator import limits
from emulator.api.arguments import PathLike, as_budget, as_changes, as_network_options, as_scenario
from emulator.api.keywords import LinkKeywords, NetworkKeywords, check_keywords, split_keywords
from emulator.errors import warn_caller
from emulator.policy.policy import Choices, Policy
from emulator.results import directory
from emulator.results.result import Result
from emulator.runs.assess import assess
from emulator.runs.defaults import prepare_network, prepare_tunnel
from emulator.runs.hosts import Hosts
from emulator.runs.life import Ends, Life, LifeOptions
from emulator.runs.live_run import LiveRun, StoppableRun
from emulator.runs.network import Network
from emulator.runs.simulator import run_simulation
from emulator.runs.tunnel import Ports, Tunnel
from emulator.runtime.address import SocketAddress
from emulator.runtime.inheritance import keep_exit_statuses
from emulator.scenario import plugins
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import Scenario
from emulator.scenario.setup import Setup
from emulator.scenario.switching import changed


def _warning_of_doubts(result: Result) -> Result:
    for doubt in result.summary["doubts"]:
        warn_caller(doubt)
    return result


def simulate(
    scenario: Scenario | PathLike,
    *,
    policy: str | Policy | Callable[..., Choices] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    optimum_budget: float | str = limits.OPTIMUM_SECONDS,
) -> Result:
    """Run a scenario in virtual time.

    Args:
        scenario: A `Scenario`, a file, a bundled scenario's name or a run directory to replay.
        policy: In place of the scenario's: a name, "mine.py:name", or the policy itself.
        seed: In place of the scenario's.
        out: Where to write a run directory; by default nothing is written.
        force: Replace an earlier run in `out`.
        optimum_budget: Seconds to spend on the optimum; 0 turns the solver off.

    Raises:
        InputError: Something is wrong with the scenario or an argument.
        RunError: The run could not go on. An unmet `[expect]` does not raise: see `Result.ok`.
    """
    budget = as_budget(optimum_budget)
    code = None
    if policy is not None and not isinstance(policy, str):
        code = policy
        policy = plugins.name_for(code)
    setup = prepare(changed(as_scenario(scenario), as_changes(policy, seed), code))
    chosen = setup.choose_policy(code)
    folder = None if out is None else directory.claim(out, setup.scenario, force=force)
    return _warning_of_doubts(assess(run_simulation(setup, chosen, folder), budget))


def run(
    scenario: Scenario | PathLike,
    *,
    policy: str | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    optimum_budget: float | str = limits.OPTIMUM_SECONDS,
    pcap: PathLike | None = None,
) -> Result:
    """Run a scenario in real time, as three processes. The arguments are those of `simulate`.

    Args:
        pcap: Where to write a capture of the jammer's datagrams.
    """
    budget = as_budget(optimum_budget)
    options = LifeOptions(out=out or None, force=force, optimum_budget=budget, pcap=pcap)
    with Life(_live_setup(scenario, policy, seed), Ends(), options) as life:
        life.wait_for_end()
    return _warning_of_doubts(life.gather())


def start(
    scenario: Scenario | PathLike,
    *,
    policy: str | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    optimum_budget: float | str | None = None,
    pcap: PathLike | None = None,
) -> LiveRun:
    """A live run that a program can watch and steer, to be opened with `with` or `async with`.

    Args:
        optimum_budget: By default 0, so that a test ends quickly, unless `[expect]` needs it.

    The other arguments are those of `run`.
    """
    setup = _live_setup(scenario, policy, seed)
    if optimum_budget is None:
        optimum_budget = limits.OPTIMUM_SECONDS if setup.expects_optimum else 0
    budget = as_budget(optimum_budget)
    options = LifeOptions(out=out or None, force=force, optimum_budget=budget, pcap=pcap)
    return LiveRun(Life(setup, StoppableRun(), options))


def _live_setup(scenario: Scenario | PathLike, policy: str | None, seed: int | None) -> Setup:
    setup = prepare(changed(as_scenario(scenario), as_changes(policy, seed)))
    setup.choose_policy()
    return setup


def tunnel(
    to: str | SocketAddress,
    scenario: Scenario | PathLike | None = None,
    *,
    listen: str | SocketAddress = "127.0.0.1:0",
    policy: str | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    optimum_budget: float | str = 0,
    pcap: PathLike | None = None,
    **link: Unpack[LinkKeywords],
) -> Tunnel:
    """A jammed path to the UDP server at `to`, to be opened with `with` or `async with`.

    Args:
        scenario: Its arrivals are not used. With none: 10Mbit/s, no jams, prudent-greedy.
        listen: Where clients send to; port 0 takes a free one. See `Tunnel.address`.
        link: Each link option of `jamlink tunnel` as a keyword, such as `rate="1Mbit/s"` or
            `jam_every="10ms"`; and `jams` and `adversary`, in place of those tables.

    The other arguments are those of `run`.
    """
    check_keywords(tunnel, link, LinkKeywords)
    base = None if scenario is None else as_scenario(scenario)
    setup = prepare_tunnel(base, link, as_changes(policy, seed))
    ports = Ports(to, listen, link.get("queue_limit"))
    options = LifeOptions(out=out, force=force, optimum_budget=as_budget(optimum_budget), pcap=pcap)
    return Tunnel(Life(setup, ports, options), ports)


def network(
    scenario: Scenario | PathLike | None = None,
    *,
    policy: str | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    optimum_budget: float | str = 0,
    pcap: PathLike | None = None,
    **keywords: Unpack[NetworkKeywords],
) -> Network:
    """Two hosts joined by the jammed link, to be opened with `with` or `async with`. Linux only.

    Whole IP packets cross it in both directions, by default in order and through a bounded queue.

    Args:
        server: A shell command for the far host, or a list of commands. Link time starts when
            each listens.
        wait: The longest to wait for a server to listen; by default 5 s.
        forward: Ports of this machine's loopback to make reachable at the far address, such as
            8080 or "53/udp".
        localhost: Those ports also answer on the near host's loopback, across the link.
        name: Further names by which programs on the hosts know the far one.
        mtu: Up to 9,000; by default 1,500.
        pcap: Where to write a capture of the packets that the near host sends and receives.

    The other keywords describe the link, as for `tunnel`.
    """
    check_keywords(network, keywords, NetworkKeywords)
    link, of_hosts = split_keywords(keywords)
    base = None if scenario is None else as_scenario(scenario)
    setup = prepare_network(base, link, as_changes(policy, seed))
    host_options = as_network_options(of_hosts)
    keep_exit_statuses()
    hosts = Hosts(setup, host_options)
    options = LifeOptions(out=out, force=force, optimum_budget=as_budget(optimum_budget), pcap=pcap)
    return Network(Life(setup, hosts, options), hosts)
