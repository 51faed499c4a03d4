"""Studies from Python. Each does what the command of its name does, and returns the results."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

from emulator import limits
from emulator.api.arguments import PathLike, as_budget, as_scenario
from emulator.errors import InputError, print_warning
from emulator.policy.policy import Choices, Policy
from emulator.report.document import Report
from emulator.results.result import Result
from emulator.scenario.scenario import Scenario
from emulator.scenario.values import seeds_of, values_of
from emulator.studies.entrants import Entrant, entrants_of
from emulator.studies.measurements import failure_of, notes_of, open_folder
from emulator.studies.study import Saving, Table, report_of
from emulator.worstcase.findings import WorstCases

# The studies themselves are imported when they are called, because a live sender imports this
# package whenever a user's policy does, and must start quickly.

AnyPolicy: TypeAlias = str | Policy | Callable[..., Choices]
Number: TypeAlias = int | float | str | Fraction


def compare(
    scenario: Scenario | PathLike,
    policies: Iterable[AnyPolicy] | None = None,
    *,
    seeds: int | str | Iterable[int] | None = None,
    out: PathLike | None = None,
    force: bool = False,
    optimum_budget: float | str = limits.OPTIMUM_SECONDS,
) -> Table:
    """Simulate several policies on the same arrivals and jams. A row for each run, best first.

    Args:
        policies: Names, "mine.py:name", or the policies themselves. By default, all that fit.
            Each gets those of the scenario's parameters that it has.
        seeds: A count N for the seeds 1 to N, or the seeds themselves. By default, the scenario's.
        out: Where to write the table and its figure; by default nothing is written.
    """
    from emulator.studies import compare as study

    table = study.compare(
        as_scenario(scenario),
        entrants_of(_policies(policies)),
        () if seeds is None else _seeds(seeds),
        budget_s=as_budget(optimum_budget),
        saving=_saving(out, force),
    )
    return _with_warnings(table)


def sweep(
    scenario: Scenario | PathLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    policies: Iterable[AnyPolicy] | None = None,
    seeds: int | str | Iterable[int] = 5,
    out: PathLike | None = None,
    force: bool = False,
    optimum_budget: float | str = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Table:
    """Simulate a grid of values, policies and seeds. A row for each run.

    Args:
        vary: Each key with its values, as a list or as text such as "1ms:5ms:0.5ms".
        policies: As for `compare`, but by default only the scenario's.
        out: Where to write the table and its figure. The same call then resumes.
        jobs: How many processes to start; by default the runs are made in this one.
        scheduler: The address of a Dask cluster to run on.
    """
    from emulator.studies import sweep as study

    table = study.sweep(
        as_scenario(scenario),
        {key: _values(values) for key, values in (vary or {}).items()},
        _policies(policies),
        _seeds(seeds),
        budget_s=as_budget(optimum_budget),
        jobs=_jobs(jobs),
        scheduler=scheduler,
        saving=_saving(out, force),
    )
    return _with_warnings(table)


def attack(
    policy: AnyPolicy,
    lengths: Iterable[int],
    *,
    speedup: Number = 1,
    parameters: Mapping[str, Any] | None = None,
    budget: float | str = 60,
    seed: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    jobs: int | None = None,
) -> WorstCases:
    """Search for the arrivals and jams on which a policy does worst.

    Args:
        parameters: The policy's parameters, such as `{"c": 2}`.
        budget: About how many seconds to search.
        out: Where to write the witness's run directory.
        jobs: How many processes to start; by default the search runs in this one.
    """
    from emulator.worstcase.attack import attack_study
    from emulator.worstcase.patterns.pattern import target_of

    target = target_of("attack", Entrant.of(policy), _values(lengths), speedup, _keys(parameters))
    budget_s = as_budget(budget, "budget")
    saving = _saving(out, force)
    table, _ = attack_study.attack(
        target, budget_s=budget_s, seed=seed, jobs=_jobs(jobs), saving=saving
    )
    return table


def prove(
    policy: AnyPolicy,
    lengths: Iterable[int],
    *,
    speedup: Number | Iterable[Number] = 1,
    parameters: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    force: bool = False,
) -> WorstCases:
    """Prove the worst case of a finite-state policy, at one speed-up or at several.

    Args:
        parameters: The policy's parameters, such as `{"c": 2}`.
        out: Where to write the certificates and the witnesses' run directories.
    """
    from emulator.worstcase.patterns.pattern import target_of
    from emulator.worstcase.prove import proof_study

    entrant = Entrant.of(policy)
    sizes = _values(lengths)
    changes = _keys(parameters)
    speedups = _values(speedup)
    if not speedups:
        raise InputError("speedup: give at least one")
    targets = [target_of("prove", entrant, sizes, one, changes) for one in speedups]
    table, _ = proof_study.prove(targets, _saving(out, force))
    return table


def report(
    source: Result | Table | PathLike, *, begin: str | None = None, end: str | None = None
) -> Report:
    """The report of a run or a study, or of the folder that one was saved in. Nothing is written.

    Args:
        begin: Where a run's timeline begins, such as "20ms".
        end: Where that timeline ends.
    """
    opened = source if isinstance(source, Result | Table) else open_folder(Path(source))
    return report_of(opened, begin, end)


def _values(given: object) -> list[Any]:
    """Make a list from text as on the command line, from a collection, or from a single value."""
    if isinstance(given, str):
        return values_of(given)
    values = given if isinstance(given, Iterable) and not isinstance(given, Mapping) else [given]
    return [_plain(value) for value in values]


def _plain(value: Any) -> Any:
    if isinstance(value, Fraction | Path):
        return str(value)
    if isinstance(value, tuple):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value  # NumPy's numbers and arrays


def _policies(given: object) -> list[object]:
    if given is None:
        return []
    policies = given.split(",") if isinstance(given, str) else _values(given)
    if not policies:
        raise InputError("policies: give at least one")
    return [policy.strip() if isinstance(policy, str) else policy for policy in policies]


def _seeds(given: object) -> list[int]:
    if isinstance(given, Integral | str):
        return seeds_of(str(given))
    # The final comma makes a single seed a list, where it would otherwise be read as a count.
    return seeds_of(",".join(map(str, _values(given))) + ",")


def _keys(parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    return {f"policy.{key}": value for key, value in (parameters or {}).items()}


def _jobs(jobs: int | None) -> int | None:
    if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= limits.JOBS):
        raise InputError(
            f"jobs: give a number of processes from 1 to {limits.JOBS:,}, not {jobs!r}"
        )
    return jobs


def _saving(out: PathLike | None, force: bool) -> Saving | None:
    return None if out is None else Saving(Path(out), force)


def _with_warnings(table: Table) -> Table:
    for text in filter(None, [*notes_of(table), failure_of(table)]):
        print_warning(text)
    return table
