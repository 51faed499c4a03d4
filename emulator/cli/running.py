"""jamlink run, simulate and optimum."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from emulator import limits
from emulator.cli import options
from emulator.cli.interruption import Interrupted
from emulator.cli.summary_view import show_summary
from emulator.errors import RunError

if TYPE_CHECKING:
    from emulator.results.result import Result
    from emulator.runs.life import Life
    from emulator.scenario.setup import Setup


def run(
    scenario: options.ScenarioName,
    changes: options.Changes,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    events: options.Events = False,
    optimum_budget: options.OptimumBudget = limits.OPTIMUM_SECONDS,
    pcap: options.Pcap = None,
    jammer: options.JammerAddress = "127.0.0.1:0",
) -> None:
    """Run a scenario as three processes, in real time."""
    from emulator.cli.live_story import LiveStory
    from emulator.cli.live_view import watch
    from emulator.runs.life import Ends, Life, LifeOptions
    from emulator.scenario.resolve import prepare
    from emulator.scenario.scenario import Scenario
    from emulator.scenario.switching import changed

    with options.quiet_policies():
        setup = prepare(changed(Scenario.load(scenario), changes))
        setup.choose_policy()
    chosen = LifeOptions(
        out=out, keep=True, force=force, optimum_budget=optimum_budget, jammer=jammer, pcap=pcap
    )
    story = LiveStory(event_printer(as_json)) if events else None
    life = Life(setup, story or Ends(), chosen)
    with showing_failure(life, as_json=as_json):
        with story or contextlib.nullcontext():
            follow(life, story.watch if story else watch)
        result = gather(life)
    conclude(result, as_json=as_json)


def event_printer(as_json: bool) -> Callable[[str], None]:
    """Prints the lines of `--events`. They give way to JSON, which is alone on standard output."""
    stream = sys.stderr if as_json else sys.stdout  # now, before a policy's output is redirected

    def print_lines(lines: str) -> None:
        try:
            typer.echo(lines, file=stream, nl=False)
        except BrokenPipeError:  # as with `| head`; like any other program, we end then
            raise RunError("the program that read the events has closed its input") from None

    return print_lines


def follow(life: "Life", watch: Callable[["Life"], None]) -> bool:
    """Start a live link, and `watch` it until it is over. Returns whether the user ended it."""
    with life:
        try:
            watch(life)
        except Interrupted:
            return True
    return False


@contextlib.contextmanager
def showing_failure(life: "Life", *, as_json: bool = False, quiet: bool = False) -> Iterator[None]:
    """If the run fails, show what it had recorded, and why it did."""
    try:
        yield
    except RunError:
        if life.result is not None:
            conclude(life.result, as_json=as_json, quiet=quiet)
        raise


def gather(life: "Life", *, quiet: bool = False) -> "Result":
    with contextlib.nullcontext() if quiet else options.progress("finding the optimum"):
        return life.gather()


def why_it_ended(setup: "Setup", result: "Result") -> str:
    """Say why a complete run ended, given that the launcher did not stop it."""
    planned_s = setup.duration / setup.timebase.per_second if setup.duration else math.inf
    if result.summary["duration_s"] < planned_s - 1e-9:
        return "it was stopped, by `jamlink ctl stop` or a signal"
    reached = f"it reached its duration of {setup.timebase.show(setup.duration or 0)}"
    origin = Path(setup.scenario.origin)
    if origin.name == "scenario.toml" and origin.with_name("summary.json").is_file():
        return f"{reached}; a replay of {origin.parent} lasts as long as that run, or --duration"
    return reached


def conclude(result: "Result", *, as_json: bool, quiet: bool = False) -> None:
    """Show the summary, and exit with a failure unless the result is ok."""
    show_summary(result, as_json=as_json, quiet=quiet)
    if not result.ok:
        raise typer.Exit(RunError.status)


def _assessed(result: "Result", budget_s: float) -> "Result":
    from emulator.runs.assess import assess

    with options.progress("finding the optimum"):
        return assess(result, budget_s)


def simulate(
    scenario: options.ScenarioName,
    changes: options.Changes,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    events: options.Events = False,
    optimum_budget: options.OptimumBudget = limits.OPTIMUM_SECONDS,
) -> None:
    """Run a scenario in virtual time, with the same result as `run`."""
    from emulator.results.directory import claim, release
    from emulator.results.result import note_failure
    from emulator.runs.simulator import run_simulation
    from emulator.scenario.resolve import prepare
    from emulator.scenario.scenario import Scenario
    from emulator.scenario.switching import changed

    with options.quiet_policies():
        setup = prepare(changed(Scenario.load(scenario), changes))
        chosen = setup.choose_policy()
    folder = claim(out, setup.scenario, force=force)
    tell = event_printer(as_json) if events else None
    try:
        with options.quiet_policies(), options.progress("simulating", shown=not events) as advance:
            result = run_simulation(setup, chosen, folder, advance, tell)
    except (RunError, Interrupted) as error:
        reason = str(error) or "the run was interrupted"
        if (recorded := note_failure(folder, reason)) is None:
            release(folder, setup.scenario)
        else:
            conclude(recorded, as_json=as_json)
        raise RunError(reason) from None
    conclude(_assessed(result, optimum_budget), as_json=as_json)


def optimum(
    directory: options.RunDirectory,
    optimum_budget: options.OptimumBudget = limits.OPTIMUM_SECONDS,
    as_json: options.AsJson = False,
) -> None:
    """Narrow a run's optimum further, and show its summary."""
    from emulator.results.result import load_run

    conclude(_assessed(load_run(directory), optimum_budget), as_json=as_json)
