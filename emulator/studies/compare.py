"""Several policies on the same arrivals and jams."""

from collections.abc import Callable, Sequence

from emulator.errors import RunError
from emulator.optimum.bracket import find_bracket
from emulator.runs.assess import assess
from emulator.runs.result import Result, trace_of
from emulator.runs.simulator import run_simulation
from emulator.scenario import plugins
from emulator.scenario.setup import Setup
from emulator.studies.results import Row, failed_row, row_of


def candidates(setup: Setup, names: Sequence[str] = ()) -> list[Setup]:
    """The named policies, checked; by default the scenario's own and all that fit."""
    if not names:
        own = setup.scenario.tables["policy"]["name"]
        names = [
            *[own] * bool(plugins.split_file_name(own)),
            *plugins.fitting_policies(setup.lengths),
        ]
    setups = [setup.with_policy(name) for name in dict.fromkeys(names)]
    for one in setups:
        one.choose_policy()
    return setups


def depends_on_policy(setup: Setup) -> str | None:
    """Why each policy has arrivals or jams of its own, and so its own optimum, if it does."""
    if setup.adversary is not None:
        return "each policy meets its own adversary"
    if setup.rules.limits_queue:
        return "each policy's optimum has only the packets that its queue let in"
    return None


def compare(
    setups: Sequence[Setup], budget_s: float, on_progress: Callable[[float, str], None]
) -> list[Row]:
    """A row for each policy, best first. A policy that fails gets a row with its error."""
    results: list[Result] = []
    failures = []
    for index, setup in enumerate(setups):
        chosen = setup.choose_policy()
        on_progress(index / (len(setups) + 1), chosen.name)
        try:
            results.append(run_simulation(setup, chosen))
        except RunError as error:
            failures.append(failed_row(chosen.name, setup.seed, str(error)))
    on_progress(len(setups) / (len(setups) + 1), "finding the optimum")
    shared = None
    if results and not depends_on_policy(setups[0]):
        # From the best run, whose own schedule the optimum must at least match.
        best = max(results, key=lambda result: result.delivered_bytes)
        shared = find_bracket(trace_of(best), budget_s)
    rows = [row_of(assess(result, budget_s, shared)) for result in results]
    rows.sort(key=lambda row: (-(row["relative_throughput_lower"] or 0), row["mean_backlog_bytes"]))
    return rows + failures
