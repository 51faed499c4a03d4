"""jamlink run, simulate and optimum."""

import contextlib
import math
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from emulator.cli import options
from emulator.cli.interruption import Interrupted
from emulator.cli.summary_view import show_summary
from emulator.errors import RunError, printable

if TYPE_CHECKING:
    from emulator.results.result import Result
    from emulator.runs.launcher import Launch


def run(
    scenario: options.ScenarioName,
    changes: options.Changes,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    optimum_budget: options.OptimumBudget = 5,
    pcap: options.Pcap = None,
    jammer: options.JammerAddress = "127.0.0.1:0",
) -> None:
    """Run a scenario as three processes, in real time."""
    from emulator.results.directory import claim
    from emulator.runs.launcher import Launch, capture_arguments
    from emulator.scenario.resolve import prepare
    from emulator.scenario.scenario import Scenario
    from emulator.scenario.switching import changed

    with options.quiet_policies():
        setup = prepare(changed(Scenario.load(scenario), changes))
        setup.choose_policy()
    arguments = {"jammer": capture_arguments(pcap, force=force)}
    folder = claim(out, setup.scenario, force=force)
    with Launch(setup, folder, listen=jammer, arguments=arguments) as launch:
        result = follow(launch, as_json=as_json)
    conclude(result, optimum_budget, as_json=as_json)


def follow(launch: "Launch", *, as_json: bool, announcement: str = "") -> "Result":
    """Show a live run until it ends or the user ends it."""
    from emulator.cli.live_view import watch

    try:
        if announcement:  # in here, so that whoever reads it may interrupt us at once
            typer.echo(announcement, err=as_json)
        watch(launch)
    except Interrupted:
        launch.stop()
        return result_of(launch, as_json=as_json)
    result = result_of(launch, as_json=as_json)
    if launch.setup.tunnel:  # which its user expects to run until Ctrl-C
        typer.echo(printable(f"the run ended: {why_it_ended(launch, result)}"), err=True)
    return result


def why_it_ended(launch: "Launch", result: "Result") -> str:
    """For a complete run that the launcher did not stop."""
    setup = launch.setup
    planned_s = setup.duration / setup.timebase.per_second if setup.duration else math.inf
    if result.summary["duration_s"] < planned_s - 1e-9:
        return "it was stopped, by `jamlink ctl stop` or a signal"
    reached = f"it reached its duration of {setup.timebase.show(setup.duration or 0)}"
    origin = Path(setup.scenario.origin)
    if origin.name == "scenario.toml" and origin.with_name("summary.json").is_file():
        return f"{reached}; a replay of {origin.parent} lasts as long as that run, or --duration"
    return reached


def result_of(launch: "Launch", *, as_json: bool = False, quiet: bool = False) -> "Result":
    try:
        return launch.result()
    except RunError as error:
        _fail(launch.folder, str(error), as_json=as_json, quiet=quiet)


def _fail(folder: Path, reason: str, *, as_json: bool, quiet: bool = False) -> NoReturn:
    """Show what was recorded before a run failed, and why it did."""
    from emulator.results.directory import release
    from emulator.results.result import note_failure

    result = note_failure(folder, reason)
    if result is None:
        release(folder)
        raise RunError(reason)
    show_summary(result, as_json=as_json, quiet=quiet)
    raise typer.Exit(RunError.status)


def conclude(result: "Result", budget_s: float, *, as_json: bool, quiet: bool = False) -> None:
    from emulator.runs.assess import assess

    with contextlib.nullcontext() if quiet else options.progress("finding the optimum"):
        assess(result, budget_s)
    show_summary(result, as_json=as_json, quiet=quiet)
    if not result.ok:
        raise typer.Exit(RunError.status)


def simulate(
    scenario: options.ScenarioName,
    changes: options.Changes,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    optimum_budget: options.OptimumBudget = 5,
) -> None:
    """Make the same run in virtual time."""
    from emulator.results.directory import claim
    from emulator.runs.simulator import run_simulation
    from emulator.scenario.resolve import prepare
    from emulator.scenario.scenario import Scenario
    from emulator.scenario.switching import changed

    with options.quiet_policies():
        setup = prepare(changed(Scenario.load(scenario), changes))
        chosen = setup.choose_policy()
    folder = claim(out, setup.scenario, force=force)
    try:
        with options.quiet_policies(), options.progress("simulating") as advance:
            result = run_simulation(setup, chosen, folder, advance)
    except (RunError, Interrupted) as error:
        _fail(folder, str(error) or "the run was interrupted", as_json=as_json)
    conclude(result, optimum_budget, as_json=as_json)


def optimum(
    directory: options.RunDirectory,
    optimum_budget: options.OptimumBudget = 5,
    as_json: options.AsJson = False,
) -> None:
    """Narrow a run's optimum further, and show its summary."""
    from emulator.results.result import load_run

    conclude(load_run(directory), optimum_budget, as_json=as_json)
