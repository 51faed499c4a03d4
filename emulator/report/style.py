"""The look of every figure, and how it is saved. No pyplot, so no window and no global state."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.figure
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from emulator.link.units import show_seconds
from emulator.results.directory import write_whole

INK = "#1d2433"
CATEGORIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
"""The Okabe-Ito palette, which colour-blind readers can tell apart."""
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "text.parse_math": False,  # a name with dollar signs stays text
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8eaee",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "hatch.linewidth": 0.7,
    "savefig.dpi": 160,
    "svg.fonttype": "none",
    "svg.hashsalt": "jamlink",
    "pdf.fonttype": 42,
}


class Figure(matplotlib.figure.Figure):
    """A Matplotlib figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return encode(self, "png", dpi=100)


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Replace the user's Matplotlib settings with ours. Draw every figure within this."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def encode(figure: matplotlib.figure.Figure, suffix: str, dpi: int | None = None) -> bytes:
    content = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(suffix)
    with styled():
        figure.savefig(content, format=suffix, metadata=undated, dpi=dpi)
    return content.getvalue()


def save(figure: matplotlib.figure.Figure, path: Path) -> None:
    write_whole(path, encode(figure, path.suffix[1:]))


def in_seconds(axis: Axis, unit_s: float = 1) -> None:
    """Label an axis with times that carry their own units."""
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        if high < 100 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(FuncFormatter(lambda value, _: show_seconds(value * unit_s)))
