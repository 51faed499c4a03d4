"""`jamlink.hunt`: what `jamlink hunt` does for a command, for a function."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Unpack

from emulator.api.arguments import PathLike, as_budget, as_changes, as_network_options, as_scenario
from emulator.api.keywords import NetworkKeywords, check_keywords, split_keywords
from emulator.errors import InputError, warn_caller
from emulator.hunting.account import account_of, fields_of
from emulator.hunting.faults import BUDGET_S, MOST_LOSSES, USUAL_KINDS
from emulator.hunting.hunt import Hunter, HuntOptions
from emulator.hunting.replay import Replay
from emulator.hunting.result import HuntResult
from emulator.hunting.subjects import FunctionSubject, networks, tunnels
from emulator.runs.defaults import prepare_network, prepare_tunnel
from emulator.runtime.address import SocketAddress
from emulator.runtime.inheritance import keep_exit_statuses
from emulator.scenario.scenario import Scenario


@dataclass(frozen=True, repr=False)
class Hunt:
    """How a hunt went. Print it for an account in words."""

    summary: dict[str, Any]
    """What `jamlink hunt --json` prints."""
    keywords: dict[str, Any]
    """With these, `network`, `tunnel` or a fixture has the faults that were found."""
    _account: str

    def __repr__(self) -> str:
        return self._account


class FaultsFoundError(AssertionError):
    """Some faults make the test fail. Its cause is what the test raised, if it did."""

    hunt: Hunt


def hunt(
    test: Callable[[Any], object],
    scenario: Scenario | PathLike | None = None,
    *,
    to: str | SocketAddress | None = None,
    faults: str | Iterable[str] = USUAL_KINDS,
    max_losses: int = MOST_LOSSES,
    timeout: float | str | None = None,
    budget: float | str = BUDGET_S,
    jobs: int = 1,
    policy: str | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    **keywords: Unpack[NetworkKeywords],
) -> Hunt:
    """Search for the few faults that make `test` fail. Returns what it covered, if it finds none.

    Args:
        test: Is called for each run, on another thread, with an open `Network` of its own. It
            fails by raising an exception, returning False, or outlasting `timeout`.
        to: A UDP server. With it, `test` is given a `Tunnel` to there instead.
        faults: Any of "loss", "duplicate", "reorder" and "corrupt".
        max_losses: The most packets to lose or corrupt in one run.
        timeout: For each run. By default 8 s or more, and longer with each loss.
        budget: For the whole hunt.
        jobs: How many runs take place at once.
        out: Where to save a failing run; by default nothing is written.

    The other arguments are those of `network`.

    Raises:
        FaultsFoundError: It found some. This is an `AssertionError`, so it fails a test.
        InputError: An argument is wrong, or `test` fails with no faults or only sometimes.
    """
    __tracebackhide__ = True  # pytest then shows the caller's line
    check_keywords(hunt, keywords, NetworkKeywords)
    if not callable(test):
        raise InputError(f"test: expected a function that takes a network, but got {test!r}")
    options = HuntOptions(
        faults=faults,
        max_losses=max_losses,
        timeout=None if timeout is None else as_budget(timeout, "timeout"),
        budget=as_budget(budget, "budget"),
        jobs=jobs,
        out=out,
        force=force,
        keep=False,
    )
    link, hosts = split_keywords(keywords)
    base = None if scenario is None else as_scenario(scenario)
    changes = as_changes(policy, seed)
    given: dict[str, Any] = {"policy": policy, **link}
    if to is None:
        setup = prepare_network(base, link, changes)
        opener = networks(as_network_options(hosts))
    else:
        # `wait` asks for nothing by itself, so it may be given in vain.
        misplaced = [key for key, value in hosts.items() if value and key != "wait"]
        if misplaced:
            raise InputError(f"{misplaced[0]}: it is for a network, but `to` asks for a tunnel")
        given["both_ways"] = True
        # Faults would make a tunnel keep order, so it must do that without them too.
        setup = prepare_tunnel(base, given, changes, in_order=True)
        opener = tunnels(to, link.get("queue_limit"))
    keep_exit_statuses()
    hunter = Hunter(FunctionSubject(opener, test), setup, options)
    fixture = "jammed_network" if to is None else "jammed_link"
    try:
        result = hunter.hunt()
    except KeyboardInterrupt as interruption:
        if hunter.result:
            interruption.add_note(str(_public(hunter.result, given, fixture)))
        raise
    outcome = _public(result, given, fixture)
    cause = result.evidence.trial.error if result.evidence else None
    if result.verdict.is_unfit:
        raise InputError(str(outcome)) from cause
    if result.verdict.blames_faults:
        error = FaultsFoundError(str(outcome))
        error.hunt = outcome
        raise error from cause
    for doubt in result.doubts:
        warn_caller(doubt)
    return outcome


def _public(result: HuntResult, given: dict[str, Any], fixture: str) -> Hunt:
    """The result as users see it. `given` has the keywords that described the hunt's link."""
    paragraphs = account_of(result)
    keywords: dict[str, Any] = {}
    if result.evidence and result.verdict.blames_faults:
        replay = result.evidence.replay
        keywords = _keywords(replay, given)
        if replay.needs_saved_run(given) and not replay.directory:
            paragraphs.append("The link lost other packets too. For an exact replay, give `out`.")
    if keywords:
        spelt = ", ".join(f"{key}={value!r}" for key, value in keywords.items())
        paragraphs.append(f"To run it again, add these keywords to `{fixture}`:\n\n  {spelt}")
    if result.directory:
        paragraphs.append(f"That run is saved in {result.directory}.")
    return Hunt(fields_of(result), keywords, "\n\n".join(paragraphs))


def _keywords(replay: Replay, given: dict[str, Any]) -> dict[str, Any]:
    """Those that come nearest to repeating the failing run."""
    if replay.needs_saved_run(given) and replay.directory:
        return {"replay": str(replay.directory)}
    if given.get("replay"):
        return {}  # the lists of the earlier run would take the place of the faults
    return replay.options({key: value for key, value in given.items() if value is not None})
