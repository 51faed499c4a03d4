"""Works out when each of ping's requests was sent, from the time stamps or else the statistics."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from emulator.errors import InputError
from emulator.inputs.traces.ping_log import SEVERAL_RUNS, PingLog
from emulator.link.units import show_seconds

_SLACK_S = 1.5
"""How far a time stamp may be from its request's place, since some give only whole seconds."""
_SLACK_REQUESTS = 2
"""The same in intervals between requests, for where that is more."""
_PAUSE_INTERVALS = 10
"""A wait of this many intervals between two requests is pointed out."""
_SPANS = 8
"""Stamps in whole seconds are too coarse to time one interval, so the log is cut into this many
spans, and an interval is timed over a span."""
_SHORTEST_STEP_S = 1e-6
NO_TIMES = "it has no times, so its requests were taken to be 1 s apart; if not, set scale"


def durations_of(path: Path, log: PingLog, requests: range, notes: list[str]) -> Sequence[float]:
    """The seconds from each request to the next: their mean, unless the stamps show otherwise.

    Any warnings are added to `notes`.
    """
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
    usual = _usual_interval(stamped, times)
    if note := _clock_set_back(path, log, stamped, times):
        notes.append(note)
        return [by_statistics or max(usual, 0) or 1] * len(requests)
    notes += _leap_in_numbers(stamped, times, usual)
    slack = max(_SLACK_S, _SLACK_REQUESTS * usual)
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


def _leap_in_numbers(requests: np.ndarray, times: np.ndarray, usual: float) -> Iterator[str]:
    """A warning if the numbers skip over twice as many requests as there was time to send."""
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
