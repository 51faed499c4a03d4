"""What a benchmark reports."""

from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    measured: str
    baseline: str = ""
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return f"| {' | '.join([*self[:4], verdict])} |"


HEADER = "| figure | jamlink | baseline | target | |\n|---|---|---|---|---|"
