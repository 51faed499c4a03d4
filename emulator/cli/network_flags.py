"""The flags that describe the two hosts, for each command that runs a program on them."""

from typing import TYPE_CHECKING, Annotated

import typer

from emulator import limits
from emulator.cli import options
from emulator.cli.bundles import Bundle
from emulator.cli.summary_view import show_notes

if TYPE_CHECKING:
    from emulator.runs.network_options import NetworkOptions

_STANDARD_ERROR = 2
"""The descriptor that gets a server's output, since standard output is the command's alone."""


def _options(
    server: Annotated[
        list[str] | None,
        typer.Option(metavar="COMMAND", help="A shell command for the far host. May be repeated."),
    ] = None,
    wait: Annotated[
        float, options.budget_option("The longest to wait for a server.")
    ] = limits.SERVER_WAIT_SECONDS,
    forward: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PORT", help="Offer this port of this machine's loopback on the far host."
        ),
    ] = None,
    localhost: Annotated[
        bool,
        typer.Option("--localhost", help="Offer those ports on the near host's loopback too."),
    ] = False,
    name: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="Another name of the far host. May be repeated."),
    ] = None,
    mtu: Annotated[int | None, typer.Option(metavar="N", help="Up to 9000. Default: 1500.")] = None,
) -> "NetworkOptions":
    from dataclasses import replace

    from emulator.cli.foreground import original_environment
    from emulator.runs.network_options import network_options

    given = network_options(
        server=server or (),
        wait=wait,
        forward=forward or (),
        localhost=localhost,
        name=name or (),
        mtu=mtu,
    )
    # In a session of its own, a server is spared the Ctrl-C that is meant for the command.
    popen = {"env": original_environment(), "stdout": _STANDARD_ERROR, "start_new_session": True}
    return replace(given, server_options=popen, warn=lambda text: show_notes([text]))


NetworkFlags = Annotated["NetworkOptions", Bundle(_options)]
