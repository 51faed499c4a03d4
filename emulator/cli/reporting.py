"""jamlink report"""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli import options
from emulator.cli.summary_view import near


def report(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="What a run, compare or sweep wrote.")
    ],
    figure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Also save timeline, traffic, throughput, link-time, queue, waiting, losses, lag, "
            "or all.",
        ),
    ] = None,
    file_format: options.FileFormat = options.Format.png,
    begin: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Where the time axis begins.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Where the time axis ends.")
    ] = None,
) -> None:
    """Write report.html in a run directory, or in the folder of a comparison or a sweep."""
    from emulator.report import style
    from emulator.results.result import Result
    from emulator.scenario.scenario import RETURN
    from emulator.studies.measurements import open_folder
    from emulator.studies.study import report_of

    folder = directory.parent if directory.name == "scenario.toml" else directory
    source = open_folder(folder)
    main = report_of(source, begin, end)
    pages = {folder / "report.html": main}
    names = figure or []
    if "all" in names:
        names = main.figure_names
    figures = {folder / f"{name}.{file_format}": main.figure(name) for name in names}
    if isinstance(source, Result) and source.return_link is not None:
        pages[folder / RETURN / "report.html"] = report_of(source.return_link, begin, end)
    for path, page in pages.items():
        page.save(path)
        typer.echo(near(path))
    for path, drawn in figures.items():
        style.save(drawn, path)
        typer.echo(near(path))
