"""The list of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

from emulator.cli import (
    attacking,
    executing,
    hunting,
    link_flags,
    listing,
    proving,
    reporting,
    running,
    studies,
    tracing,
    tunnelling,
)
from emulator.cli.bundles import GroupedCommands, GroupedHelp, unbundled
from emulator.version import __version__

_GROUPS: dict[str, list[Callable[..., None]]] = {
    "Run a scenario": [running.run, running.simulate, tunnelling.ctl, listing.list_, tracing.trace],
    "Test your software": [tunnelling.tunnel, executing.exec_, hunting.hunt],
    "Read a run": [reporting.report, running.optimum],
    "Study policies": [
        studies.compare,
        studies.sweep,
        attacking.attack,
        proving.prove,
        studies.verify,
    ],
}
"""The commands under their headings, in the order of `--help`."""

app = typer.Typer(
    name="jamlink",
    cls=GroupedCommands,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 done, 1 the run or an expectation failed, 2 bad input.",
)


def _add(command: Callable[..., None], heading: str) -> None:
    takes_a_command = command in (executing.exec_, hunting.hunt)
    parser = executing.SplitAtDashes if takes_a_command else GroupedHelp
    epilog = link_flags.EPILOG if "link" in command.__annotations__ else None
    name = command.__name__.rstrip("_")
    register = app.command(name, cls=parser, epilog=epilog, rich_help_panel=heading)
    register(unbundled(command))


for _heading, _commands in _GROUPS.items():
    for _command in _commands:
        _add(_command, _heading)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jamlink {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A network emulator for packet scheduling under adversarial jamming.

    \b
    Start the sender, the jammer and the receiver:  jamlink run demo
    Follow a scenario event by event:               jamlink run tiny --events
    Write integration tests:                        pytest, with the fixture jammed_run
    """
