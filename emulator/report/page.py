"""report.html: one file that needs no network."""

import base64
import html
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from emulator.link.units import show_rate, show_seconds
from emulator.report.figures import figures_for
from emulator.report.series import (
    JAM_COLOUR,
    OUTCOMES,
    STUMP_COLOUR,
    LengthClasses,
    Series,
    touching,
)
from emulator.report.style import encode, styled
from emulator.results.overview import heading_lines, side_by_side
from emulator.results.wording import summary_rows
from emulator.tabulate import as_html

_HERE = Path(__file__).parent
_TIMELINE_BYTES = 4_200_000
_MOST_EVENTS = 3_000_000
"""The timeline stops early if it would have more events than this, or pack to more bytes."""
_SHORTENING_MARGIN = 0.95
"""A timeline that is too large is cut to this share of the span that is estimated to fit."""
_EXACT_EVENTS = 100_000
"""With more events than this, the timeline rounds their times to keep the page small."""
_STEPS_PER_ATTEMPT = 32
_FINEST_STEP_S = 1e-9
_MOST_STEPS = 2**52
"""A count of steps up to this is exact in JavaScript's floating-point numbers."""
_COMPRESSION_LEVEL = 4
_RATE_STEPS = 250
_POLICY_FIGURES = ["throughput", "link-time", "waiting"]


def render_page(series: Series) -> str:
    summary = series.summary
    title, *settings = heading_lines(series.result)
    data, remark = _timeline(series)
    notes = [*summary.failures, *summary.notes, *remark]
    with styled():
        make = figures_for(series).get("traffic")
        traffic = f'<figure id="traffic">{_svg(make(series))}</figure>' if make else ""
        charts = "".join(_charts(series))
    return _fill(
        "page.html",
        title,
        setting="<br>".join(map(html.escape, settings)),
        notes="".join(f'<p class="note">{html.escape(note)}</p>' for note in notes),
        traffic=traffic,
        summary=_summary(series),
        charts=charts,
        data=json.dumps(data).replace("<", "\\u003c"),
        script=(_HERE / "timeline.js").read_text("utf-8"),
    )


def _summary(series: Series) -> str:
    if series.summary.mode == "tunnel":
        columns, cells, remarks = side_by_side(series.result)
        below = "".join(f'<p class="quiet">({html.escape(text)})</p>' for text in remarks)
        return as_html("", columns, cells) + below
    rows = "".join(
        f"<dt>{html.escape(label)}</dt><dd>{html.escape(text)}</dd>"
        for label, text in summary_rows(series.summary)
    )
    if series.summary.returning:
        rows += '<dt></dt><dd><a href="return/report.html">The report of the return link</a></dd>'
    return f"<dl>{rows}</dl>"


def _charts(series: Series) -> Iterator[str]:
    """The small figures. A tunnel has only the policy's, for each direction where they matter."""
    if series.summary.mode == "tunnel":
        directions = {k: one for k, one in series.directions.items() if one.traffic.policy_matters}
        names = _POLICY_FIGURES
    else:
        directions = {"": series}
        names = [name for name in figures_for(series) if name not in ("timeline", "traffic")]
    for direction, one in directions.items():
        makers = figures_for(one)
        for name in names:
            make = makers[name]
            caption = f"{make.__doc__}, {direction}" if direction else make.__doc__
            yield f"<figure><figcaption>{caption}</figcaption>{_svg(make(one))}</figure>"


def render_study(title: str, table_html: str, figure: Figure) -> str:
    return _fill("study.html", title, table=table_html, chart=_svg(figure))


def _fill(name: str, title: str, **parts: str) -> str:
    """Fill in a page's template. It continues head.html, which ends inside the style sheet."""
    text = "".join((_HERE / file).read_text("utf-8") for file in ("head.html", name))
    return Template(text).substitute(parts, title=html.escape(title))


def _svg(figure: Figure) -> str:
    """The <svg> element alone, without the XML prologue and metadata, for inlining in HTML."""
    text = encode(figure, "svg").decode()
    return text[text.index("<svg") : text.index("<metadata")] + text.partition("</metadata>")[2]


def _timeline(series: Series) -> tuple[dict[str, Any], list[str]]:
    """The events for timeline.js, and a remark if they had to stop short of the window's end."""
    begin, end = series.window
    directions = series.directions
    while True:
        shown = [_lanes_within(one, name, begin, end) for name, one in directions.items()]
        count = sum(len(table) for lanes in shown for _, table in lanes)
        excess = count / _MOST_EVENTS
        if excess <= 1:
            attempts = [lanes[0][1] for lanes in shown]  # the first lane is the policy's
            step = min(_step(table, count, end - begin) for table in attempts)
            packed = [
                [(label, _pack(table, begin, end, step)) for label, table in lanes]
                for lanes in shown
            ]
            excess = sum(len(text) for lanes in packed for _, text in lanes) / _TIMELINE_BYTES
        if excess <= 1:
            break
        end = begin + (end - begin) * _SHORTENING_MARGIN / excess
    classes = LengthClasses(*(one.arrivals for one in directions.values()))
    data = {
        "begin": begin,
        "end": end,
        "opening": series.opening if series.opening[1] <= end else (begin, end),
        "step": step,
        "directions": [
            {"lanes": lanes, "jams": jams, "rates": _rates(one, begin, end)}
            for one, (*lanes, (_, jams)) in zip(directions.values(), packed, strict=True)
        ],
        "outcomes": OUTCOMES,
        "failed": series.failed_attempts,
        "tops": classes.tops.tolist(),
        "labels": classes.labels,
        "colours": classes.colours,
        "jamColour": JAM_COLOUR,
        "stumpColour": STUMP_COLOUR,
    }
    remark = f"To keep this page small, the timeline stops at {show_seconds(end)}; see --from."
    return data, [remark] if end < series.window[1] else []


def _lanes_within(
    series: Series, name: str, begin: float, end: float
) -> list[tuple[str, NDArray[np.void]]]:
    """The label and the events of each of a direction's lanes in this stretch; last, its jams."""
    lanes = [*series.lanes(name).items(), ("", series.jams)]
    return [(label, touching(table, begin, end)) for label, table in lanes]


def _rates(series: Series, begin: float, end: float) -> dict[str, Any] | None:
    """The link's mean rate in each of many short stretches, or None if the rate is constant."""
    if not series.traffic.rate_varies:
        return None
    edges = series.fit_to_changes(np.linspace(begin, end, _RATE_STEPS + 1))
    rates = series.rates(edges)[0]
    heights = np.round(rates / (rates.max() or 1), 3).tolist()
    return {
        "edges": edges.tolist(),
        "heights": heights,
        "label": f"rate, 0 to {show_rate(rates.max())}",
    }


def _step(attempts: NDArray[np.void], count: int, span: float) -> float:
    """The timeline's resolution: a nanosecond, or in a long run a small part of an attempt."""
    finest = max(_FINEST_STEP_S, span / _MOST_STEPS)
    if count <= _EXACT_EVENTS:
        return finest
    typical = float(np.mean(attempts["end"] - attempts["start"])) if len(attempts) else span / count
    return max(finest, typical / _STEPS_PER_ATTEMPT)


def _pack(table: NDArray[np.void], begin: float, end: float, step: float) -> str:
    """Encode a lane for `unpack` in timeline.js.

    There are three integer columns: the steps since the previous end, the duration in steps, and
    `len(OUTCOMES) * length + outcome`. All lowest bytes are stored first, then all second bytes
    and so on, because that compresses well. A leading byte says how many such planes there are.
    """
    edges = np.stack([table["start"], table["end"]], axis=1).ravel()
    steps = np.diff(np.rint((np.clip(edges, begin, end) - begin) / step), prepend=0)
    is_jam = "length" not in (table.dtype.names or ())
    kinds = np.zeros(len(table)) if is_jam else len(OUTCOMES) * table["length"] + table["outcome"]
    columns = np.concatenate([steps[::2], steps[1::2], kinds]).astype("<u8")
    planes = columns.view(np.uint8).reshape(-1, 8).T
    used = (int(columns.max(initial=0)).bit_length() + 7) // 8 or 1
    content = bytes([used]) + planes[:used].tobytes()
    return base64.b64encode(zlib.compress(content, _COMPRESSION_LEVEL)).decode()
