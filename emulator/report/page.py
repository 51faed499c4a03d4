"""report.html: one file that needs no network."""

import base64
import html
import json
import zlib
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from emulator.link.units import show_seconds
from emulator.report.figures import figures_for
from emulator.report.series import JAM_COLOUR, STUMP_COLOUR, Series
from emulator.report.style import encode, styled
from emulator.results.wording import heading, summary_rows

_HERE = Path(__file__).parent
_TIMELINE_BYTES = 4_200_000
_MOST_EVENTS = 3_000_000
_EXACT_EVENTS = 100_000
"""With more events than this, the timeline rounds their times to keep the page small."""


def render_page(series: Series) -> str:
    summary = series.summary
    title, setting = heading(summary)
    rows = "".join(
        f"<dt>{html.escape(label)}</dt><dd>{html.escape(text)}</dd>"
        for label, text in summary_rows(summary)
    )
    if summary.returning:
        rows += '<dt></dt><dd><a href="return/report.html">The report of the return link</a></dd>'
    data, remark = _timeline(series)
    notes = [*summary.failures, *summary.notes, *remark]
    with styled():
        charts = "".join(
            f"<figure><figcaption>{make.__doc__}</figcaption>{_svg(make(series))}</figure>"
            for name, make in figures_for(series).items()
            if name != "timeline"
        )
    return _fill(
        "page.html",
        title,
        setting=html.escape(setting),
        notes="".join(f'<p class="note">{html.escape(note)}</p>' for note in notes),
        rows=rows,
        charts=charts,
        data=json.dumps(data).replace("<", "\\u003c"),
        script=(_HERE / "timeline.js").read_text("utf-8"),
    )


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
    while True:
        shown = series.lanes(begin, end)
        count = sum(map(len, shown.values()))
        excess = count / _MOST_EVENTS
        if excess <= 1:
            step = _step(shown["policy"], count, end - begin)
            packed = {name: _pack(table, begin, end, step) for name, table in shown.items()}
            excess = sum(map(len, packed.values())) / _TIMELINE_BYTES
        if excess <= 1:
            break
        end = begin + (end - begin) * 0.95 / excess
    data = {
        "policy": series.summary.policy,
        "begin": begin,
        "end": end,
        "opening": series.opening if series.opening[1] <= end else (begin, end),
        "step": step,
        "lanes": packed,
        "tops": series.tops.tolist(),
        "labels": series.labels,
        "colours": series.colours,
        "jamColour": JAM_COLOUR,
        "stumpColour": STUMP_COLOUR,
    }
    remark = f"To keep this page small, the timeline stops at {show_seconds(end)}; see --from."
    return data, [remark] if end < series.window[1] else []


def _step(attempts: NDArray[np.void], count: int, span: float) -> float:
    """The timeline's resolution: a nanosecond, or in a long run a 32nd of a typical attempt."""
    finest = max(1e-9, span / 2**52)
    if count <= _EXACT_EVENTS:
        return finest
    typical = float(np.mean(attempts["end"] - attempts["start"])) if len(attempts) else span / count
    return max(finest, typical / 32)


def _pack(table: NDArray[np.void], begin: float, end: float, step: float) -> str:
    """Encode a lane for `unpack` in timeline.js.

    There are three integer columns: the steps since the previous end, the duration in steps, and
    `2 * length + delivered`. All lowest bytes are stored first, then all second bytes and so on,
    because that compresses well. A leading byte says how many such planes there are.
    """
    edges = np.stack([table["start"], table["end"]], axis=1).ravel()
    steps = np.diff(np.rint((np.clip(edges, begin, end) - begin) / step), prepend=0)
    is_jam = "length" not in (table.dtype.names or ())
    kinds = np.zeros(len(table)) if is_jam else 2 * table["length"] + table["delivered"]
    columns = np.concatenate([steps[::2], steps[1::2], kinds]).astype("<u8")
    planes = columns.view(np.uint8).reshape(-1, 8).T
    used = (int(columns.max(initial=0)).bit_length() + 7) // 8 or 1
    return base64.b64encode(zlib.compress(bytes([used]) + planes[:used].tobytes(), 4)).decode()
