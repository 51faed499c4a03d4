"""A Matplotlib figure that a notebook shows without pyplot."""

from matplotlib import figure

from emulator.report.style import encode

_NOTEBOOK_DPI = 100


class Figure(figure.Figure):
    def _repr_png_(self) -> bytes:
        return encode(self, "png", _NOTEBOOK_DPI)
