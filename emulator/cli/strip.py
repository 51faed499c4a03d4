"""The scrolling strip of the live view, made from the tail of the run's CSV files."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

_LEVELS = " ▁▂▃▄▅▆▇█"
_MOST_LANES = 5
_SIZE_CLASSES = (128, 512, 1500, 2**31)
_MOST_BYTES_PER_READ = 2**18
"""Older rows are skipped, so that on a fast link the view does not take the roles' CPU time."""


class _Tail:
    """Follows a growing CSV file, like `tail -f`.

    With `repeat_last`, the last row is returned again each time, since it may be rewritten.
    """

    def __init__(self, path: Path, *, repeat_last: bool = False) -> None:
        self._path, self._position, self._repeat_last = path, 0, repeat_last

    def new_rows(self) -> list[list[bytes]]:
        try:
            with self._path.open("rb") as file:
                start = max(self._position, file.seek(0, 2) - _MOST_BYTES_PER_READ)
                file.seek(start)
                if start == 0 or start > self._position:
                    start += len(file.readline())  # the header, or half a row
                text = file.read()
        except FileNotFoundError:
            return []
        lines = text[: text.rfind(b"\n") + 1].splitlines(keepends=True)
        self._position = start + sum(map(len, lines[: len(lines) - self._repeat_last]))
        return [line.rstrip().split(b",") for line in lines]


class Strip:
    """A lane for each length, one for jammed attempts and one for jams.

    A cell is as high as the share of its time that went to that lane. With the first late attempt,
    the lane of jammed attempts is renamed, since it holds those too.
    """

    def __init__(self, folder: Path, lengths: Sequence[int], column_s: float) -> None:
        self.column_s = column_s
        self._attempts = _Tail(folder / "attempts.csv")
        self._jams = _Tail(folder / "jams.csv", repeat_last=True)
        if 0 < len(lengths) <= _MOST_LANES:
            self._tops, self.labels = list(lengths), [f"{length} B" for length in lengths]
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
            lane = bisect_left(self._tops, int(length)) if outcome == b"delivered" else -2
            self._add(self._shares[lane], float(start), float(end), shown)
            if outcome == b"late":
                self.labels[-2] = "wasted"
        jams = [(float(at), float(at) + float(lasts)) for at, lasts in self._jams.new_rows()]
        for jam in jams[:-1]:
            self._add(self._shares[-1], *jam, shown)
        jammed = self._shares[-1].copy()
        for start_s, end_s in jams[-1:]:  # the last jam may still grow, so it goes in a copy
            self._add(jammed, start_s, max(start_s, min(end_s, now_s)), shown)
        for shares in self._shares:
            for column in [column for column in shares if column < shown.start]:
                del shares[column]
        lanes = ["".join(_level(shares.get(c)) for c in shown) for shares in self._shares[:-1]]
        return [*lanes, "".join(_jam(jammed.get(column)) for column in shown)]

    def _add(self, shares: dict[int, float], start_s: float, end_s: float, shown: range) -> None:
        start, end = start_s / self.column_s, end_s / self.column_s
        first = int(start + 1e-9)  # a time on a column's edge must not spill over it
        last = max(first, int(end - 1e-9))
        for column in range(max(first, shown.start), min(last, shown.stop + len(shown)) + 1):
            shares[column] += min(end, column + 1) - max(start, column)


def _level(share: float | None) -> str:
    return " " if share is None else _LEVELS[max(1, min(round(8 * share), 8))]


def _jam(share: float | None) -> str:
    return " " if share is None else "│" if share < 0.3 else "▒" if share < 0.9 else "█"
