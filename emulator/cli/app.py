"""The list of commands."""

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
    tunnelling,
)
from emulator.cli.bundles import GroupedHelp, unbundled
from emulator.version import __version__

app = typer.Typer(
    name="jamlink",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 done, 1 the run or an expectation failed, 2 bad input.",
)
for command in (
    running.run,
    running.simulate,
    listing.list_,
    running.optimum,
    reporting.report,
    studies.compare,
    studies.sweep,
    studies.verify,
    proving.prove,
    attacking.attack,
    executing.exec_,
    hunting.hunt,
    tunnelling.tunnel,
    tunnelling.ctl,
):
    takes_a_command = command in (executing.exec_, hunting.hunt)
    parser = executing.SplitAtDashes if takes_a_command else GroupedHelp
    epilog = link_flags.EPILOG if "link" in command.__annotations__ else None
    app.command(command.__name__.rstrip("_"), cls=parser, epilog=epilog)(unbundled(command))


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

    Start with: jamlink run demo
    """
