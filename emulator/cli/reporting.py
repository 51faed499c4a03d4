"""jamlink report"""

from fractions import Fraction
from typing import Annotated

import typer

from emulator.cli import options
from emulator.cli.summary_view import near
from emulator.errors import InputError, suggest
from emulator.model import units


def _window(
    begin: str | None, end: str | None, duration: float, rate: float
) -> tuple[float, float]:
    try:
        times = [float(units.seconds(text, 8 / Fraction(rate))) for text in (begin or 0, end or 0)]
    except (ValueError, OverflowError) as error:
        raise InputError(f"--from, --to: {error}") from None
    window = times[0], min(times[1], duration) if end else duration
    if not 0 <= window[0] < window[1]:
        raise InputError(f"--from, --to: give a stretch of the {units.show_seconds(duration)} run")
    return window


def report(
    directory: options.RunDirectory,
    figure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Also save timeline, throughput, link-time, queue, waiting, losses, lag, or all.",
        ),
    ] = None,
    file_format: options.FileFormat = options.Format.png,
    begin: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Where the timeline begins.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Where the timeline ends.")
    ] = None,
) -> None:
    """Write report.html in a run directory."""
    from emulator.record.directory import write_whole
    from emulator.report import style
    from emulator.report.figures import figures_for
    from emulator.report.page import render_page
    from emulator.report.series import Series
    from emulator.runs.result import load_run, summary_of
    from emulator.scenario.scenario import RETURN

    folder = directory.parent if directory.name == "scenario.toml" else directory
    result = load_run(folder)
    summary = summary_of(result)
    duration, rate = max(summary.duration_s, 1e-9), summary.rate_bps
    series = Series(result, _window(begin, end, duration, rate))
    makers = figures_for(series)
    names = list(makers) if "all" in (figure or ()) else figure or []
    for name in set(names) - makers.keys():
        raise InputError(f"--figure: this run has no figure {name!r}; {suggest(name, makers)}")
    write_whole(folder / "report.html", render_page(series))
    typer.echo(near(folder / "report.html"))
    if (back := result.return_link) is not None:
        page = folder / RETURN / "report.html"
        write_whole(page, render_page(Series(back, series.window)))
        typer.echo(near(page))
    for name in names:
        with style.styled():
            style.save(makers[name](series), path := folder / f"{name}.{file_format}")
        typer.echo(near(path))
