"""The options for the link that `tunnel` and `exec` share."""

from typing import Annotated, Any

import typer

from emulator.errors import InputError


def _time(help: str) -> Any:
    return typer.Option(metavar="TIME", help=help)


Rate = Annotated[str | None, typer.Option("--rate", metavar="RATE", help="Default: 10Mbit/s.")]
JamEvery = Annotated[str | None, _time("Jam with this period.")]
JamMeanGap = Annotated[str | None, _time("Jam at random, this far apart on average.")]
JamFor = Annotated[str | None, _time("How long each jam lasts; default: an instant.")]
Duration = Annotated[str | None, _time("End the run after this time.")]
Retries = Annotated[
    int | None, typer.Option(metavar="N", help="Lose a packet after N + 1 jammed attempts.")
]
Lossy = Annotated[
    bool, typer.Option("--lossy", help="A jam loses what is in flight or is sent into it.")
]
Deadline = Annotated[str | None, _time("A packet expires if it cannot cross in time.")]
Delay = Annotated[str | None, _time("Added to each way.")]
BothWays = Annotated[bool, typer.Option("--both-ways", help="Replies cross a jammed link too.")]
QueueLimit = Annotated[
    str | None,
    typer.Option(metavar="N", help="Drop packets while this many wait; or a size: 64kB."),
]


def lasting(duration: str | None) -> dict[str, Any]:
    return {"run.duration": duration} if duration else {}


def packets_or_size(text: str | None) -> int | str | None:
    try:
        return None if text is None else int(text)
    except ValueError:
        return text


def jams_table(
    every: str | None, mean_gap: str | None, jam_for: str | None
) -> dict[str, str] | None:
    if every and mean_gap:
        raise InputError("give --jam-every or --jam-mean-gap, not both")
    if not (every or mean_gap):
        if jam_for:
            raise InputError("--jam-for needs --jam-every or --jam-mean-gap")
        return None
    when = {"kind": "periodic", "period": every} if every else {"kind": "poisson"}
    return when | ({"mean_gap": mean_gap} if mean_gap else {}) | {"duration": jam_for or "0s"}
