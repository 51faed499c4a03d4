"""The table of `prove` and `attack`: a row for each speed-up."""

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from emulator.link.units import show_lengths
from emulator.results.result import Result
from emulator.studies.study import Table
from emulator.tabulate import Cells, Columns, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Finding = dict[str, Any]
"""All that `prove` or `attack` learnt about one speed-up, as they print it in JSON."""


class WorstCases(Table):
    """The results of `prove` or `attack`, with a row for each speed-up.

    Each row has `lower`, which is proven, and `upper`, to which a witness holds the policy.
    """

    def __init__(self, findings: Sequence[Finding], witnesses: Sequence[Result]) -> None:
        super().__init__(map(_row_of, findings))
        self.title = f"{findings[0]['policy']} on lengths {show_lengths(findings[0]['lengths'])}"
        self.command = "prove" if "worst_case" in findings[0] else "attack"
        self.witnesses = list(witnesses)
        """The run of each row's witness. The list is empty if an attack found no witness."""

    def _cells(self) -> tuple[Columns, Cells]:
        columns = {"speed-up": ">", "worst-case relative throughput": "<"}
        return columns, [[f"{row['speedup']:.4g}", _with_remark(row)] for row in self]

    def _draw(self) -> "Figure":
        """Draw the worst case against the speed-up; for a single one, its witness's timeline."""
        from emulator.report import study_figures
        from emulator.report.series import Series
        from emulator.report.timeline_figure import timeline

        if len(self) == len(self.witnesses) == 1:
            return timeline(Series(self.witnesses[0]))
        return study_figures.worst_cases(self.title, self)


def _row_of(finding: Finding) -> Row:
    if "worst_case" in finding:
        lower, upper = (float(Fraction(text)) for text in finding["worst_case"].values())
        ends = list(map(_with_decimals, finding["worst_case"].values()))
        text = f"{ends[0]}, exact" if finding["exact"] else f"between {ends[0]} and {ends[1]}"
    elif finding["found"]:
        lower, upper = 0.0, finding["relative_throughput"]
        text = f"{upper:.4f} is the worst found; there may be worse"
    else:
        lower = 0.0
        upper = 1.0
        text = "nothing found, which is no proof"
    return {
        "policy": finding["policy"],
        "speedup": float(Fraction(finding["speedup"])),
        "lower": lower,
        "upper": upper,
        "exact": finding.get("exact", False),
        "worst_case": text,
        "cause": finding.get("cause"),
        "contradicts_guarantee": finding["contradicts_guarantee"],
        "pattern": "\n".join(finding["description"]),
    }


def _with_remark(row: Row) -> str:
    remark = "; this CONTRADICTS the stated guarantee" if row["contradicts_guarantee"] else ""
    return f"{row['worst_case']}{remark}"


def _with_decimals(fraction: str) -> str:
    return f"{fraction} = {float(Fraction(fraction)):.4f}" if "/" in fraction else fraction
