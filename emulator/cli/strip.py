"""The scrolling strip of the live view, made from the tail of the run's CSV files."""

import os
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

_LEVELS = " ▁▂▃▄▅▆▇█"
_TOP_LEVEL = len(_LEVELS) - 1
_BRIEF_JAM_SHARE = 0.3
_SOLID_JAM_SHARE = 0.9
_EDGE_COLUMNS = 1e-9
"""A time that is this near a column's edge must not spill over it."""

_MOST_LANES = 5
_SIZE_CLASSES = (128, 512, 1500, 2**31)
"""The greatest length in each lane, if the link's own lengths cannot have a lane each."""
_WASTED_LANE, _JAMS_LANE = -2, -1
"""These two come after the lanes of the lengths."""

_MOST_BYTES_PER_READ = 2**18
"""Older rows are skipped, so that on a fast link the view does not take the roles' CPU time."""


class _Tail:
    """Follows a growing CSV file, like `tail -f`.

    With `repeat_last`, the last row is returned again each time, since it may be rewritten.
    """

    def __init__(self, path: Path, *, repeat_last: bool = False) -> None:
        self._path = path
        self._position = 0
        self._repeat_last = repeat_last

    def new_rows(self) -> list[list[bytes]]:
        try:
            with self._path.open("rb") as file:
                start = max(self._position, file.seek(0, os.SEEK_END) - _MOST_BYTES_PER_READ)
                file.seek(start)
                if start == 0 or start > self._position:
                    start += len(file.readline())  # the header, or half a row
                text = file.read()
        except FileNotFoundError:
            return []
        lines = text[: text.rfind(b"\n") + 1].splitlines(keepends=True)
        finished = lines[:-1] if self._repeat_last else lines
        self._position = start + sum(map(len, finished))
        return [line.rstrip().split(b",") for line in lines]


class Strip:
    """A link's recent past, as a lane for each length, one for jammed attempts and one for jams.

    A cell is as high as the share of its time that went to that lane. With the first late attempt,
    the lane of jammed attempts is renamed, since it holds those too.
    """

    def __init__(self, folder: Path, lengths: Sequence[int], column_s: float) -> None:
        self.column_s = column_s
        self._attempts = _Tail(folder / "attempts.csv")
        self._jams = _Tail(folder / "jams.csv", repeat_last=True)
        if 0 < len(lengths) <= _MOST_LANES:
            self._tops = list(lengths)
            self.labels = [f"{length} B" for length in lengths]
        else:
            self._tops = list(_SIZE_CLASSES)
            self.labels = [*(f"≤{top} B" for top in self._tops[:-1]), f">{self._tops[-2]} B"]
        self.labels += ["jammed", "jams"]
        self._shares: list[defaultdict[int, float]] = [defaultdict(float) for _ in self.labels]

    def lanes(self, now_s: float, width: int) -> list[str]:
        """The last `width` columns up to `now_s`, for each label."""
        last = int(now_s / self.column_s)
        shown = range(max(last - width, 0), max(last, width))
        for start, end, _, length, outcome in self._attempts.new_rows():
            lane = bisect_left(self._tops, int(length)) if outcome == b"delivered" else _WASTED_LANE
            self._add(self._shares[lane], float(start), float(end), shown)
            if outcome == b"late":
                self.labels[_WASTED_LANE] = "wasted"
        jams = [(float(at), float(at) + float(lasts)) for at, lasts in self._jams.new_rows()]
        for jam in jams[:-1]:
            self._add(self._shares[_JAMS_LANE], *jam, shown)
        jammed = self._shares[_JAMS_LANE].copy()
        if jams:  # the last jam may still grow, so it goes in a copy
            start_s, end_s = jams[-1]
            self._add(jammed, start_s, max(start_s, min(end_s, now_s)), shown)
        for shares in self._shares:
            for column in [column for column in shares if column < shown.start]:
                del shares[column]
        of_attempts = self._shares[:_JAMS_LANE]
        lanes = ["".join(_level(shares.get(column)) for column in shown) for shares in of_attempts]
        return [*lanes, "".join(_jam(jammed.get(column)) for column in shown)]

    def _add(self, shares: dict[int, float], start_s: float, end_s: float, shown: range) -> None:
        start, end = start_s / self.column_s, end_s / self.column_s
        first = int(start + _EDGE_COLUMNS)
        last = max(first, int(end - _EDGE_COLUMNS))
        for column in range(max(first, shown.start), min(last, shown.stop + len(shown)) + 1):
            shares[column] += min(end, column + 1) - max(start, column)


def _level(share: float | None) -> str:
    if share is None:
        return " "
    return _LEVELS[max(1, min(round(_TOP_LEVEL * share), _TOP_LEVEL))]


def _jam(share: float | None) -> str:
    if share is None:
        return " "
    if share < _BRIEF_JAM_SHARE:
        return "│"
    return "▒" if share < _SOLID_JAM_SHARE else "█"
