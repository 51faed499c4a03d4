"""jamlink exec"""

import contextlib
import os
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator.cli import options
from emulator.cli.bundles import GroupedHelp
from emulator.cli.link_flags import LinkFlags
from emulator.cli.network_flags import NetworkFlags
from emulator.cli.running import conclude, gather, showing_failure, why_it_ended
from emulator.cli.summary_view import show_notes
from emulator.errors import InputError
from emulator.netns.sides import FAR, NEAR, SCRATCH_VARIABLE

if TYPE_CHECKING:
    from emulator.runs.life import Life
    from emulator.scenario.scenario import Scenario


class SplitAtDashes(GroupedHelp):
    """A command whose arguments end at `--`.

    What follows is the user's command, and is never taken for the scenario.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        ctx.meta["command"] = args[split + 1 :]
        return super().parse_args(ctx, args[:split])

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "-- COMMAND..."]


def exec_(
    context: typer.Context,
    scenario: Annotated[
        list[str] | None, options.scenario_argument("[SCENARIO]", "Its arrivals are not used.")
    ] = None,
    *,
    hosts: NetworkFlags,
    link: LinkFlags,
    changes: options.Changes,
    out: options.Out = None,
    force: options.Force = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")] = False,
    optimum_budget: options.OptimumBudget = 0,
    pcap: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Capture the packets at the near end.")
    ] = None,
    jammer: options.JammerAddress = "127.0.0.1:0",
) -> None:
    """Run any program behind the jammed link; with no command, a shell.

    The command runs on the host `near`, and the servers on `far`. Example:

    \b
    jamlink exec --delay 20ms --server "python3 -m http.server" -- curl far:8000
    """
    from emulator.cli.foreground import run_in_foreground
    from emulator.runs.defaults import prepare_network
    from emulator.runs.hosts import Hosts
    from emulator.runs.life import Life, LifeOptions

    command = context.meta["command"] or [os.environ.get("SHELL") or "/bin/sh"]
    chosen = LifeOptions(
        out=out, keep=True, force=force, optimum_budget=optimum_budget, jammer=jammer, pcap=pcap
    )
    status = 0
    with contextlib.redirect_stdout(sys.stderr):  # standard output is the command's alone
        setup = prepare_network(load_scenario(scenario or [], "exec"), link, changes)
        given_scratch = os.environ.get(SCRATCH_VARIABLE)
        ends = Hosts(setup, hosts, scratch=Path(given_scratch) if given_scratch else None)
        life = Life(setup, ends, chosen)
        setup.print_notes()
        try:
            with showing_failure(life, quiet=quiet):
                with life:
                    if not quiet:
                        typer.echo(_announcement(life))
                    status = run_in_foreground(ends.near, command, life)
                    ended_first = life.over
                    life.end(drain=True)
                result = gather(life, quiet=quiet)
            if ended_first:
                show_notes([f"the run ended before the command: {why_it_ended(setup, result)}"])
            conclude(result, as_json=False, quiet=quiet)
        except typer.Exit:
            if not status:  # otherwise the command's own failure comes first
                raise
    raise typer.Exit(status)


def load_scenario(arguments: list[str], command: str) -> "Scenario | None":
    from emulator.scenario.scenario import Scenario

    hint = f"a command goes after --, as in: jamlink {command} -- ping 192.0.2.2"
    if len(arguments) > 1:
        raise InputError(f"give one scenario, not {len(arguments)}; {hint}")
    if arguments and shutil.which(arguments[0]) and not Path(arguments[0]).exists():
        raise InputError(f"{arguments[0]} is a program, not a scenario; {hint}")
    return Scenario.load(arguments[0]) if arguments else None


def _announcement(life: "Life") -> str:
    return (
        f"this host is near ({NEAR.address}), and the other far ({FAR.address})\n"
        f"control it with `jamlink ctl` in here, or `jamlink ctl --jammer {life.jammer}` outside"
    )
