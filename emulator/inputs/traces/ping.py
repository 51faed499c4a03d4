"""The output of ping. Each request is a step, with its reply's round trip or else total loss."""

import re
from collections.abc import Iterator
from pathlib import Path

from emulator import limits
from emulator.errors import InputError
from emulator.inputs.tables.table_text import TableText

SIGN = re.compile(
    r"^(PING6?[ (].* data\b|(\[[\d.]+\] )?\d+ bytes from .*seq=\d|Reply from \S+ .*time[=<])",
    re.MULTILINE,
)
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq|seq)[= ](\d{1,9})\b")
_ROUND_TRIP = re.compile(r"=(\d{1,9}(?:[.,]\d{1,9})?) ?ms\b")
_STAMP = re.compile(r"\[(\d{1,12}\.\d{1,9})\]")
_SUMMARY = re.compile(r"^(\d{1,9}) packets transmitted(?:.*time (\d{1,12}) ?ms)?", re.MULTILINE)
_WRAP = 2**16


def rows(path: Path, text: str) -> TableText:
    runs = len(re.findall(r"(?m)^PING", text))
    if runs > 1:
        raise InputError(f"{path}: it holds {runs} runs of ping; keep one")
    round_trips: dict[int, str] = {}
    sent_at: dict[int, float] = {}
    seen = []
    for request, line in _requests(text):
        seen.append(request)
        if (reply := _ROUND_TRIP.search(line)) and request not in round_trips:
            round_trips[request] = reply[1].replace(",", ".")
            if stamp := _STAMP.match(line):
                sent_at[request] = float(stamp[1]) - float(round_trips[request]) / 1000
    if not round_trips:
        problem = "no reply has both a sequence number and a round trip"
        raise InputError(f"{path}: {problem}; use the ping of Linux, macOS or BSD")
    first, last, summary = min(seen), max(seen), _SUMMARY.search(text)
    if runs:  # The log is whole, so requests before the first reply and after the last were lost.
        # Linux's iputils numbers requests from 1. The others, which say "packets received", from 0.
        first = min(first, 0 if "packets received" in text else 1)
        last = max(last, first + int(summary[1]) - 1 if summary else 0)
    if last - first >= limits.FILE_ROWS:
        raise InputError(f"{path}: over the limit of {limits.FILE_ROWS:,} requests")
    interval = _interval(sent_at, summary)
    unknown = "it has no times, so its requests were taken to be 1 s apart; if not, set scale"
    return TableText.of_cells(
        path,
        ["duration (s)", "rtt (ms)", "loss (%)"],
        _steps(range(first, last + 1), round_trips, f"{interval or 1:.6f}"),
        notes=[] if interval else [unknown],
    )


def _requests(text: str) -> Iterator[tuple[int, str]]:
    """Each line about a request, with the request's number, which here goes on past 65,535."""
    latest = None
    for line in text.split("\n"):
        if found := _SEQUENCE.search(line):
            number = int(found[1])
            if latest is not None:
                number += _WRAP * round((latest - number) / _WRAP)
            latest = number
            yield number, line


def _interval(sent_at: dict[int, float], summary: re.Match[str] | None) -> float:
    """The mean seconds between requests, from the stamps of `ping -D` or the summary; else 0."""
    if len(sent_at) > 1:
        first, last = min(sent_at), max(sent_at)
        return max(0, (sent_at[last] - sent_at[first]) / (last - first))
    if summary and summary[2] and int(summary[1]) > 1:
        return int(summary[2]) / 1000 / (int(summary[1]) - 1)
    return 0


def _steps(
    requests: range, round_trips: dict[int, str], interval: str
) -> Iterator[tuple[int, list[str]]]:
    round_trip = round_trips[min(round_trips)]
    for request in requests:
        round_trip = round_trips.get(request, round_trip)
        yield 0, [interval, round_trip, "0" if request in round_trips else "100"]
