"""Makes a trace of ping's output. Each request is a step, with its round trip or total loss."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emulator import limits
from emulator.errors import InputError
from emulator.inputs.tables.headings import listed
from emulator.inputs.tables.table_text import TableText
from emulator.inputs.traces.ping_log import PingLog, parse
from emulator.inputs.traces.ping_times import durations_of
from emulator.link.units import counted

_RECENT_REPLIES = 5
"""The round trip at the end of a log is judged by this many replies."""
_IPERF_ROW = re.compile(r"Bytes +[\d.]+ \w?bits/sec")


def rows(path: Path, text: str) -> TableText:
    log = parse(path, text)
    _check_has_replies(path, log)
    requests = _requests(log)
    if len(requests) > limits.FILE_ROWS:
        raise InputError(f"{path}: over the limit of {limits.FILE_ROWS:,} requests")
    notes = list(_doubts(log, requests))
    if _IPERF_ROW.search(text):
        notes.append("it holds iperf's output too, which was not read")
    seconds = durations_of(path, log, requests, notes)
    if in_flight := _in_flight_at_end(log, requests, seconds[-1]):
        left_out = counted(in_flight, "unanswered request")
        notes.append(f"left out {left_out} at the end, since ping may have stopped too soon")
        requests = requests[:-in_flight]
    durations = [f"{duration:.6f}" for duration in seconds[: len(requests)]]
    if not log.round_trips:
        cells = ((0, [duration, "100"]) for duration in durations)
        return TableText.of_cells(path, ["duration (s)", "loss (%)"], cells, notes=notes)
    headings = ["duration (s)", "rtt (ms)", "loss (%)"]
    return TableText.of_cells(path, headings, _steps(log, requests, durations), notes=notes)


def _check_has_replies(path: Path, log: PingLog) -> None:
    """Refuse a log without round trips, unless that is because no request was answered."""
    if log.round_trips:
        return
    if log.damaged_lines:
        problem = "its replies give no round trip in ms"
        raise InputError(f"{path}: {problem}; record it with `LC_ALL=C ping -D`, and without -s")
    if log.statistics and log.statistics.received:
        replies = counted(log.statistics.received, "answer")
        problem = f"its statistics count {replies}, but it has a line for none"
        raise InputError(f"{path}: {problem}; record it with `ping -D`, and without -q or -f")
    if log.last is None and not (log.statistics and log.statistics.sent):
        raise InputError(
            f"{path}: no reply has both a sequence number and a round trip; use the ping of Linux, "
            "macOS or BSD, or turn the log into a table with the header "
            "`time (s),rtt (ms),loss (%)`"
        )


def _requests(log: PingLog) -> range:
    """The numbers of the requests that the log covers, answered or not."""
    statistics = log.statistics
    seen = [number for number in (log.first, log.last) if number is not None]
    is_whole = log.has_heading or (statistics and statistics.received == len(log.answered))
    if is_whole:  # So the requests before the first reply, and after the last, were lost.
        seen.append(statistics.first_number if statistics else 1)
        if statistics:
            seen.append(min(seen) + statistics.sent - 1)
    return range(min(seen), max(seen) + 1)


def _in_flight_at_end(log: PingLog, requests: range, interval: float) -> int:
    """How many requests follow the last reply, if all were sent within one round trip of the end.

    ping counts them as lost when it is interrupted, and they would make an outage in each loop.
    """
    if not log.round_trips:
        return 0
    last_answered = max(log.answered)
    if any(request > last_answered for request in log.undeliverable):
        return 0
    unanswered = requests[-1] - last_answered
    recent_ms = [float(log.round_trips[one]) for one in sorted(log.round_trips)[-_RECENT_REPLIES:]]
    round_trip_ms = min(recent_ms[-1], np.median(recent_ms))  # One slow reply proves little.
    per_round_trip = int(round_trip_ms / 1000 / interval)
    return unanswered if per_round_trip and unanswered <= per_round_trip + 1 else 0


def _doubts(log: PingLog, requests: range) -> Iterator[str]:
    """What was left out, and where the reading disagrees with ping's own statistics."""
    if not log.round_trips:
        yield "no request was answered, so everything is lost"
    if log.damaged_lines:
        lines = counted(len(log.damaged_lines), "damaged line")
        yield f"left out {lines}, the first on line {log.damaged_lines[0]}"
    if log.belated_errors:
        lines = counted(len(log.belated_errors), "error")
        yield f"left out {lines} for answered requests, the first on line {log.belated_errors[0]}"
    if len(log.hosts) > 1:
        yield f"its replies come from several hosts ({listed(list(log.hosts))}), as if from one"
    statistics = log.statistics
    answered = len(log.answered)
    if statistics and (statistics.received, statistics.sent) != (answered, len(requests)):
        yield (
            f"its lines have {answered:,} of {counted(len(requests), 'request')} answered, but its "
            f"statistics say {statistics.received:,} of {statistics.sent:,}; the lines were used"
        )


def _steps(log: PingLog, requests: range, durations: list[str]) -> Iterator[tuple[int, list[str]]]:
    round_trip = log.round_trips[min(log.round_trips)]
    answered = log.answered
    for request, duration in zip(requests, durations, strict=True):
        round_trip = log.round_trips.get(request, round_trip)
        yield 0, [duration, round_trip, "0" if request in answered else "100"]
