"""The entry point: the list of commands, and errors as exit statuses."""

import os
import signal
import sys
from typing import Annotated

import typer

from emulator import __version__
from emulator.cli import attacking, listing, reporting, running, studies, tunnelling
from emulator.cli.options import Interrupted
from emulator.errors import JamlinkError, RunError

app = typer.Typer(
    name="jamlink",
    add_completion=False,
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
    attacking.attack,
    tunnelling.tunnel,
    tunnelling.ctl,
):
    app.command(command.__name__.rstrip("_"))(command)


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


def _interrupt(*_: object) -> None:
    raise Interrupted


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads slow the start
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        app(prog_name="jamlink")
    except (JamlinkError, Interrupted, MemoryError) as error:
        message = "out of memory" if isinstance(error, MemoryError) else str(error) or "interrupted"
        typer.secho(f"error: {message}", err=True, fg="red")
        sys.exit(getattr(error, "status", RunError.status))
