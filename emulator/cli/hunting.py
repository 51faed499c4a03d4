"""jamlink hunt"""

import contextlib
import re
import shlex
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator.cli import interruption, options
from emulator.cli.executing import load_scenario
from emulator.cli.link_flags import LinkFlags
from emulator.cli.network_flags import NetworkFlags
from emulator.cli.summary_view import near, show_notes
from emulator.errors import PRINTED_WARNINGS, InputError, RunError, printable
from emulator.hunting.faults import BUDGET_S, MOST_LOSSES, USUAL_KINDS
from emulator.link.settings import SELECTIONS
from emulator.netns.sides import SCRATCH_VARIABLE
from emulator.scenario.link_options import SHORTHANDS

if TYPE_CHECKING:
    from emulator.hunting.replay import Replay
    from emulator.hunting.result import HuntResult

_FOUND_STATUS = 1
_LINE_EVERY_S = 10
_MARKED = re.compile(r"(?m)^.* s  [→←] .* bytes?(  [A-Z ]+)$")
"""A row of the failing run whose packet a fault hit."""


def hunt(
    context: typer.Context,
    scenario: Annotated[
        list[str] | None, options.scenario_argument("[SCENARIO]", "The faults go on top of it.")
    ] = None,
    *,
    hosts: NetworkFlags,
    check: Annotated[
        str | None,
        typer.Option(metavar="COMMAND", help="A shell command that must succeed after each run."),
    ] = None,
    faults: Annotated[
        str, typer.Option(metavar="KIND,...", help="Any of loss, duplicate, reorder and corrupt.")
    ] = USUAL_KINDS,
    max_losses: Annotated[
        int,
        typer.Option(metavar="N", min=1, help="The most packets to lose or corrupt in one run."),
    ] = MOST_LOSSES,
    timeout: Annotated[
        float | None,
        options.budget_option(
            "A run's time limit. Default: 8 s, doubled for each loss after the first, "
            "plus three times what it takes with no faults."
        ),
    ] = None,
    budget: Annotated[float, options.budget_option("The longest to hunt.")] = BUDGET_S,
    jobs: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=64, help="Runs at once. Default: enough to use the cores."
        ),
    ] = None,
    link: LinkFlags,
    changes: options.Changes,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Find the few lost, duplicated or reordered packets that break a program.

    It runs the command again and again, as `exec` would, each time with fresh hosts, fresh servers
    and an empty folder $JAMLINK_SCRATCH. Exit status: 0 nothing found, 1 found, 2 it fails with no
    faults or only sometimes. Example:

    \b
    jamlink hunt --server "python3 -m http.server" -- curl -sS --max-time 2 far:8000
    """
    from emulator.cli.foreground import original_environment
    from emulator.hunting.hunt import Hunter, HuntOptions
    from emulator.hunting.subjects import CommandSubject, networks
    from emulator.runs.defaults import prepare_network

    given = load_scenario(scenario or [], "hunt")
    command = context.meta["command"]
    if not command:
        raise InputError(
            "give a command after --, as in: jamlink hunt --server ./server -- ./client"
        )
    if not shutil.which(command[0]):
        why = "it cannot be run" if Path(command[0]).exists() else "command not found"
        raise InputError(f"{command[0]}: {why}")
    chosen = HuntOptions(
        faults=faults,
        max_losses=max_losses,
        timeout=timeout,
        budget=budget,
        jobs=jobs,
        out=out,
        force=force,
        keep=True,
    )
    subject = CommandSubject(networks(hosts), command, check, original_environment())
    with options.quiet_policies():
        hunter = Hunter(subject, prepare_network(given, link, changes), chosen)
    try:
        with options.quiet_policies(), _progress() as advance:
            result = hunter.hunt(advance)
    except (interruption.Interrupted, RunError):
        if hunter.result and hunter.result.runs:
            _show(hunter.result, context, link, as_json)
        raise
    _show(result, context, link, as_json)
    if result.verdict.is_unfit:
        raise typer.Exit(InputError.status)
    if result.verdict.blames_faults:
        raise typer.Exit(_FOUND_STATUS)


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[float, str], None]]:
    """Away from a terminal, a line now and then takes the place of the bar."""
    next_line_at = time.monotonic()

    with options.progress("starting") as advance:

        def show(share: float, text: str) -> None:
            nonlocal next_line_at
            advance(share, text)
            if not sys.stderr.isatty() and time.monotonic() >= next_line_at:
                next_line_at += _LINE_EVERY_S
                typer.echo(text, err=True)

        yield show


def _show(
    result: "HuntResult", context: typer.Context, link: dict[str, Any], as_json: bool
) -> None:
    from emulator.hunting.account import account_of, fields_of

    show_notes([doubt for doubt in result.doubts if doubt not in PRINTED_WARNINGS])
    again = _command_line(result.evidence.replay, context, link) if result.evidence else None
    verdict, *rest = account_of(result)
    if as_json:
        options.print_json(fields_of(result) | {"replay": again})
        if result.verdict.is_unfit:
            typer.echo(verdict, err=True)
        return
    typer.secho(verdict, bold=True)
    for paragraph in rest:
        typer.echo("\n" + _MARKED.sub(lambda row: typer.style(row[0], fg="red"), paragraph))
    if result.directory:
        saved = near(result.directory)
        typer.echo(f"\nThat run's output and captures are in {saved}. To run it again:\n")
        typer.secho(printable(f"  {again}"), bold=True)


def _command_line(replay: "Replay", context: typer.Context, link: Mapping[str, Any]) -> str:
    """The hunt's own command line, as `exec` takes it, with the faults."""
    typed = context.params
    words = [*_link_words(replay, typed, link), *_host_words(context)]
    line = shlex.join(["jamlink", "exec", *words, "--", *context.meta["command"]])
    if typed["check"]:
        line += f" && sh -c {shlex.quote(typed['check'])}"
    if replay.uses_scratch or SCRATCH_VARIABLE in line:
        return f"(export {SCRATCH_VARIABLE}=$(mktemp -d); {line})"
    return line


def _link_words(replay: "Replay", typed: Mapping[str, Any], link: Mapping[str, Any]) -> list[str]:
    """The arguments that give `exec` the link of the failing run."""
    limit = f"{replay.limit_s:g}s" if replay.limit_s else None
    needs_saved_run = replay.needs_saved_run(link) or _overrules_faults(typed["settings"] or ())
    if needs_saved_run and replay.directory:
        return _flag("replay", near(replay.directory)) + _flag("duration", limit)
    given = {name: typed[name] for name in (*link, "policy")}
    given["set"] = typed["settings"]
    if limit:
        given["duration"] = limit
    words = list(typed["scenario"] or ())
    for name, value in replay.options(given).items():
        words += _flag(name, _listing(value) if name in replay.fault_options else value)
    return words


def _overrules_faults(settings: Iterable[str]) -> bool:
    """Whether a `--set`, which overrules any flag, sets one of the lists that hold the faults."""
    keys = (setting.partition("=")[0].strip() for setting in settings)
    return any(key.rpartition(".")[2] in SELECTIONS for key in keys)


def _host_words(context: typer.Context) -> list[str]:
    """The arguments that described the hunt's hosts."""
    typed = context.params
    words = []
    for name in ("forward", "localhost", "name", "mtu"):
        if typed[name]:
            words += _flag(name, typed[name])
    if context.get_parameter_source("wait").name != "DEFAULT":  # type: ignore[union-attr]
        words += _flag("wait", f"{typed['wait']:g}s")
    return words + _flag("server", typed["server"])


def _listing(value: Any) -> str:
    """A list of packets, which a share may begin, as a flag spells it. A time stays as it is."""
    if isinstance(value, str):
        return value
    shares = [one for one in value if isinstance(one, str)]
    numbers = ",".join(str(one) for one in value if isinstance(one, int))
    return ",".join([*shares, f"nth:{numbers}"])


def _flag(name: str, value: Any) -> list[str]:
    """The words that give an option this value. For a list, the flag is repeated."""
    flag = name.replace("_", "-")
    if value is None:
        return []
    if value is True:
        return [f"--{flag}"]
    if value is False:
        return [] if name in SHORTHANDS else [f"--no-{flag}"]
    values = value if isinstance(value, list | tuple) else [value]
    return [word for one in values for word in (f"--{flag}", str(one))]
