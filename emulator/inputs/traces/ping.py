"""Makes a trace of ping's output. Each request is a step, with its round trip or total loss."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from emulator import limits
from emulator.errors import InputError
from emulator.inputs.tables.headings import listed
from emulator.inputs.tables.table_text import TableText
from emulator.inputs.traces.ping_log import SEVERAL_RUNS, PingLog, parse
from emulator.link.units import counted, show_seconds

_SLACK_S = 1.5
"""How far a time stamp may be from its request's place, since some give only whole seconds."""
_SLACK_REQUESTS = 2
"""The same in intervals between requests, for where that is more."""
_PAUSE_INTERVALS = 10
"""A wait of this many intervals between two requests is pointed out."""
_RECENT_REPLIES = 5
_SPANS = 8
"""With stamps in whole seconds, an interval is measured over one of this many parts of the log."""
_IPERF_ROW = re.compile(r"Bytes +[\d.]+ \w?bits/sec")
_SHORTEST_STEP_S = 1e-6
NO_TIMES = "it has no times, so its requests were taken to be 1 s apart; if not, set scale"


def rows(path: Path, text: str) -> TableText:
    log = parse(path, text)
    _check_has_replies(path, log)
    requests = _requests(log)
    if len(requests) > limits.FILE_ROWS:
        raise InputError(f"{path}: over the limit of {limits.FILE_ROWS:,} requests")
    notes = list(_doubts(log, requests))
    if _IPERF_ROW.search(text):
        notes.append("it holds iperf's output too, which was not read")
    seconds = _durations(path, log, requests, notes)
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


def _durations(path: Path, log: PingLog, requests: range, notes: list[str]) -> Sequence[float]:
    """The seconds from each request to the next: their mean, unless the stamps show otherwise."""
    by_stamps = _interval_by_stamps(log)
    by_statistics = _interval_by_statistics(log)
    interval = by_stamps or by_statistics
    if log.stamps_are_coarse and by_statistics:
        interval = by_statistics
    if not interval:
        notes.append(NO_TIMES)
        interval = 1
    even = [interval] * len(requests)
    if len(log.sent_at) < 2:
        return even
    stamped = np.array(sorted(log.sent_at))
    times = np.array([log.sent_at[request] for request in stamped.tolist()])
    if note := _clock_set_back(path, log, stamped, times):
        notes.append(note)
        return [by_statistics or max(_usual_interval(stamped, times), 0) or 1] * len(requests)
    notes += _leap_in_numbers(stamped, times)
    slack = max(_SLACK_S, _SLACK_REQUESTS * _usual_interval(stamped, times))
    if by_statistics and abs(by_stamps - by_statistics) * (stamped[-1] - stamped[0]) > slack:
        notes.append(
            f"by its time stamps a request was sent every {show_seconds(by_stamps)}, "
            f"but by its statistics every {show_seconds(by_statistics)}; the stamps were used"
        )
    off_the_beat = np.abs(times - times[0] - (stamped - stamped[0]) * interval)
    if not by_stamps or off_the_beat.max() <= slack:
        return even
    return _uneven_durations(requests, stamped, times, notes)


def _usual_interval(requests: np.ndarray, times: np.ndarray) -> float:
    """The median seconds between requests, which a pause does not raise as it does the mean."""
    are_coarse = not (times % 1).any()
    span = max(len(times) // _SPANS, 1) if are_coarse else 1
    return float(np.median((times[span:] - times[:-span]) / (requests[span:] - requests[:-span])))


def _interval_by_stamps(log: PingLog) -> float:
    if len(log.sent_at) < 2:
        return 0
    first, last = min(log.sent_at), max(log.sent_at)
    return max(0, (log.sent_at[last] - log.sent_at[first]) / (last - first))


def _interval_by_statistics(log: PingLog) -> float:
    statistics = log.statistics
    if statistics is None or statistics.time_s is None or statistics.sent < 2:
        return 0
    return statistics.time_s / (statistics.sent - 1)


def _clock_set_back(path: Path, log: PingLog, requests: np.ndarray, times: np.ndarray) -> str:
    """A warning if the times fall while the numbers rise. If the numbers fall, it is refused."""
    falls = np.maximum.accumulate(times) - times
    if falls.max() <= _SLACK_S:
        return ""
    worst = int(falls.argmax())
    request = int(requests[worst])
    earlier = int(requests[times[:worst].argmax()])
    fall = f"request {request} was sent {show_seconds(falls[worst])} before an earlier one"
    as_printed = list(log.sent_at)
    if as_printed.index(request) < as_printed.index(earlier):
        raise InputError(f"{path}: {fall}, so {SEVERAL_RUNS}")
    return f"by its time stamps {fall}, as if the clock was set back; all were spaced evenly"


def _leap_in_numbers(requests: np.ndarray, times: np.ndarray) -> Iterator[str]:
    """A warning if the numbers skip over twice as many requests as there was time to send."""
    usual = _usual_interval(requests, times)
    missing_s = np.diff(requests) * usual - 2 * np.diff(times)
    row = int(missing_s.argmax())
    if missing_s[row] > max(_SLACK_S, _PAUSE_INTERVALS * usual):
        yield (
            f"a request was sent every {show_seconds(usual)}, but request {requests[row + 1]} only "
            f"{show_seconds(times[row + 1] - times[row])} after request {requests[row]}; "
            "check that its number is right"
        )


def _uneven_durations(
    requests: range, stamped: np.ndarray, times: np.ndarray, notes: list[str]
) -> list[float]:
    """Date the requests by their stamps. Those between two different stamps are spread evenly."""
    rises = np.diff(np.maximum.accumulate(times), prepend=-np.inf) > 0
    stamped = stamped[rises]
    times = times[rises]
    usual = _usual_interval(stamped, times)
    numbers = np.arange(requests.start, requests.stop + 1)
    beyond_stamps = numbers - np.clip(numbers, stamped[0], stamped[-1])
    durations = np.diff(np.interp(numbers, stamped, times - times[0]) + beyond_stamps * usual)
    longest = int(durations.argmax())
    if durations[longest] > max(_SLACK_S, _PAUSE_INTERVALS * usual):
        notes.append(
            f"a request was sent every {show_seconds(usual)}, but none for "
            f"{show_seconds(durations[longest])} after request {requests[longest]}, "
            "whose reading holds for that long"
        )
    return list(np.maximum(durations, _SHORTEST_STEP_S))


def _steps(log: PingLog, requests: range, durations: list[str]) -> Iterator[tuple[int, list[str]]]:
    round_trip = log.round_trips[min(log.round_trips)]
    answered = log.answered
    for request, duration in zip(requests, durations, strict=True):
        round_trip = log.round_trips.get(request, round_trip)
        yield 0, [duration, round_trip, "0" if request in answered else "100"]
