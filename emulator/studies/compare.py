"""Simulates several policies on the same arrivals and jams."""

from collections import defaultdict
from collections.abc import Sequence

from emulator.errors import RunError
from emulator.optimum.bracket import find_bracket
from emulator.policy.scheduler import ChosenPolicy
from emulator.results.directory import make_folder
from emulator.results.result import Result, history_of
from emulator.runs.assess import assess
from emulator.runs.simulator import run_simulation
from emulator.scenario import plugins, switching
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import Scenario
from emulator.scenario.setup import Setup
from emulator.studies.entrants import Entrant
from emulator.studies.measurements import Measurements, failed_row, mean_of, row_of, save
from emulator.studies.study import OnProgress, Saving
from emulator.tabulate import Row

Candidate = tuple[Setup, ChosenPolicy]


def compare(
    scenario: Scenario,
    entrants: Sequence[Entrant] = (),
    seeds: Sequence[int] = (),
    *,
    budget_s: float,
    saving: Saving | None = None,
    on_progress: OnProgress = lambda *_: None,
) -> Measurements:
    """Return a row for each policy and seed, best policy first. A failed run gives an error.

    By default, use the scenario's seed, its own policy, and all policies that fit its lengths.
    """
    scenarios = [scenario.replace({"run.seed": seed}) for seed in seeds] or [scenario]
    first = prepare(scenarios[0])
    entrants = entrants or _default_entrants(first)
    candidates = _candidates(first, entrants)
    policy_tables = (setup.policy_table for setup, _ in candidates)
    switching.warn_of_unused(first.policy_table, policy_tables)
    name = f"{scenario.name}-compare"
    folder = make_folder(saving.out, name, reuse=saving.force) if saving else None
    rows: list[Row] = []
    for index, seeded in enumerate(scenarios):

        def advance(share: float, text: str, done: int = index) -> None:
            on_progress((done + share) / len(scenarios), text)

        if index:
            candidates = _candidates(prepare(seeded), entrants)
        rows += _run_all(candidates, budget_s, advance)
    basis = f"means over {len(seeds)} seeds" if len(seeds) > 1 else f"seed {first.seed}"
    merit = "relative_throughput_lower"
    if first.rules.queue_limit:
        # A policy that lets few packets in has a low optimum, so its ratio would flatter it.
        merit = "delivered_bytes"
        basis += ", ranked by bytes delivered"
    conditions = _why_optima_differ(first) or "same arrivals and jams"
    title = f"{scenario.name}, {basis}; {conditions}"
    table = Measurements("compare", _best_first(rows, merit), title)
    if saving and folder:
        save(table, folder, saving.figure_format)
    return table


def _default_entrants(setup: Setup) -> list[Entrant]:
    own = setup.full_policy_name
    names = [own] if plugins.split_file_name(own) else []
    return [Entrant(name) for name in (*names, *plugins.fitting_policies(setup.lengths))]


def _candidates(setup: Setup, entrants: Sequence[Entrant]) -> list[Candidate]:
    """Set up a run for each policy, with those of the scenario's parameters that it accepts."""
    table = setup.policy_table
    candidates = []
    for entrant in entrants:
        # The scenario's own policy would keep even those that are meant for another.
        parameters = dict.fromkeys(plugins.parameters_in(table))
        parameters |= switching.parameters_for(table, entrant.name, entrant.code)
        own = setup.with_policy(entrant.name, parameters)
        candidates.append((own, own.choose_policy(entrant.code)))
    return candidates


def _why_optima_differ(setup: Setup) -> str | None:
    """Why each policy has arrivals or jams of its own, and so its own optimum, if it does."""
    if setup.adversary is not None:
        return "each policy meets its own adversary"
    if setup.rules.queue_limit:
        return "each policy's optimum has only the packets that its queue let in"
    return None


def _run_all(
    candidates: Sequence[Candidate], budget_s: float, on_progress: OnProgress
) -> list[Row]:
    results: list[Result] = []
    failures = []
    steps = len(candidates) + 1
    for index, (setup, chosen) in enumerate(candidates):
        on_progress(index / steps, chosen.name)
        try:
            results.append(run_simulation(setup, chosen))
        except RunError as error:
            failures.append(failed_row(chosen.name, setup.seed, str(error)))
    on_progress(len(candidates) / steps, "finding the optimum")
    shared = None
    if results and not _why_optima_differ(candidates[0][0]):
        # All runs share one optimum. It is found from the best run, which it must at least match.
        best = max(results, key=lambda result: result.delivered_bytes)
        shared = find_bracket(history_of(best), budget_s)
    return [row_of(assess(result, budget_s, shared)) for result in results] + failures


def _best_first(rows: Sequence[Row], merit: str) -> list[Row]:
    """Order the policies by the mean of the column `merit`, then by backlog; failed ones last."""
    by_policy = defaultdict(list)
    for row in rows:
        by_policy[row["policy"]].append(row)

    def rank(runs: list[Row]) -> tuple[bool, float, float]:
        backlog = mean_of(runs, "mean_backlog_bytes")
        return backlog is None, -(mean_of(runs, merit) or 0), backlog or 0

    return [row for runs in sorted(by_policy.values(), key=rank) for row in runs]
