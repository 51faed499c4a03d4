"""A Matplotlib figure that a notebook shows without pyplot."""

from matplotlib import figure

from emulator.report.style import encode, styled

_NOTEBOOK_DPI = 100


class Figure(figure.Figure):
    def _repr_png_(self) -> bytes:
        with styled({"savefig.dpi": _NOTEBOOK_DPI}):
            return encode(self, "png")
