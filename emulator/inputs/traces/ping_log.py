"""Parses the output of ping, in any language that gives times in "ms"."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from emulator.errors import InputError
from emulator.inputs.tables import stamps
from emulator.inputs.tables.layout import is_comment

_HEADING = r"(?<!\S)PING6?[ (](?!Statistics)"
"""NetBSD begins its closing figures with "----host PING Statistics----"."""
_TIME_STAMP = r'(?![ \t"]*(?:#|//|%)).{0,200}?'
"""What may precede ping's own words: anything but a comment's mark."""
SIGN = re.compile(
    rf"^{_TIME_STAMP}(?:{_HEADING}.* data\b|\bicmp_[sr]eq=\d|\d bytes from .*seq=\d)"
    r"|^Reply from \S+ .*time[=<]",
    re.MULTILINE,
)
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq|seq)[= ](\d{1,9})\b")
_ROUND_TRIP = re.compile(r"=(\d{1,9}(?:[.,]\d{1,9})?) ?ms\b")
_REPLY_BEGINNING = re.compile(r"(?<!\S)\d+ [^\W\d]+ [^\W\d]+ ")
"""As in "64 bytes from ". What stands before that is a time stamp."""
_CUT_AT_NUMBER = re.compile(r" bytes from .*seq=\d+ ?t?t?l?\s*$")
"""A reply that ends too soon for its number to be trusted."""
_NO_ANSWER_YET = re.compile("no answer|timeout", re.IGNORECASE)
_HOST = re.compile(r"(\S+?)[:,]? (?:icmp_[sr]eq|seq)=")
_UNIX_TIME = re.compile(r"\[(\d{1,12}\.\d{1,9})\]|\[?(\d{10}(?:\.\d{1,9})?)\b")
_STATISTICS = re.compile(r"(?<![\d:.])(?P<sent>\d{1,9}) [^\d,]+, (?P<received>\d{1,9}) [^\d,]+")
"""As in "10 packets transmitted, 9 received, 10% packet loss, time 9012ms"."""
_TIME_TAKEN = re.compile(r" (\d{1,12}) ?ms\W*$")

_LONGEST_HOST = 64
"""How many characters before "seq=" are searched for the address of the host that answered."""
_WRAP = 2**16
"""A request's number has 16 bits."""
_LATE_BY_REQUESTS = 64
"""A reply may trail the newest request by this many, and by one for each ms of its round trip."""
_UNSTAMPED_WRAP_GAP = 1000
"""With no stamps or statistics, numbers that fall have wrapped only if so few are missing."""
_GAP_TOLERANCE = 0.1
"""The share by which a gap's length in time may differ from that of its missing requests."""
SEVERAL_RUNS = "it seems to hold several runs of ping; keep one"


@dataclass(frozen=True)
class Statistics:
    """The figures with which ping ends."""

    sent: int
    received: int
    time_s: float | None
    """From the first request to the last. Only the ping of Linux gives it."""
    first_number: int
    """Linux's iputils numbers its requests from 1, and the others from 0."""


@dataclass
class PingLog:
    """What was found in the output of one run of ping. Its numbers go on past 65,535."""

    has_heading: bool = False
    """Whether it has ping's first line, and so begins with the first request."""
    first: int | None = None
    """The lowest number that any line names."""
    last: int | None = None
    round_trips: dict[int, str] = field(default_factory=dict)
    """The milliseconds, as they were written, of each request that was answered."""
    sent_at: dict[int, float] = field(default_factory=dict)
    """When each request was sent, in seconds, if its reply has a time stamp."""
    stamps_are_coarse: bool = False
    """Whether the time stamps give only whole seconds."""
    statistics: Statistics | None = None
    hosts: dict[str, None] = field(default_factory=dict)
    """Those that answered, in order."""
    unreadable: set[int] = field(default_factory=set)
    """The requests whose replies are damaged. They were answered, but it is not known how soon."""
    undeliverable: set[int] = field(default_factory=set)
    """The requests that drew an error, such as "Destination Host Unreachable"."""
    damaged_lines: list[int] = field(default_factory=list)
    """The lines that are replies, but do not give one round trip."""
    belated_errors: list[int] = field(default_factory=list)
    """The lines that report an error for a request that has been answered."""

    @property
    def answered(self) -> set[int]:
        return self.round_trips.keys() | self.unreadable


def parse(path: Path, text: str) -> PingLog:
    lines = ["" if is_comment(line) else line for line in text.split("\n")]
    runs = len(re.findall(_HEADING, "\n".join(lines)))
    if runs > 1:
        raise InputError(f"{path}: it holds {runs:,} runs of ping; keep one")
    times = _time_stamps(path, lines)
    log = PingLog(
        has_heading=runs == 1,
        stamps_are_coarse=all(time.is_integer() for time in times.values()),
        statistics=_statistics(path, lines),
    )
    for number, line in enumerate(lines, 1):
        try:
            _read_line(log, line, number, times.get(number))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return log


def _read_line(log: PingLog, line: str, number: int, time: float | None) -> None:
    printed = [int(sequence) for sequence in _SEQUENCE.findall(line)]
    if not printed or _CUT_AT_NUMBER.search(line):
        if " bytes from " in line and ("=" in line or " icmp_" in line):
            log.damaged_lines.append(number)
        return
    reply = _ROUND_TRIP.search(line)
    if reply and (host := _HOST.search(line, max(line.find("seq=") - _LONGEST_HOST, 0))):
        log.hosts[host[1].strip("()")] = None
    if "DUP!" in line or "BAD CHECKSUM" in line:  # ping counts neither as a reply
        return
    if reply and len(printed) == 1:
        requests = [_read_reply(log, printed[0], reply[1].replace(",", "."), time)]
    else:
        requests = [one if log.last is None else _nearest(one, log.last) for one in printed]
        if reply or re.search(r"\b(ttl|hlim)=", line):  # It is cut short, or runs into the next.
            log.damaged_lines.append(number)
            log.unreadable.update(requests)
        elif requests[0] in log.round_trips:
            log.belated_errors.append(number)
        elif not _NO_ANSWER_YET.search(line):
            log.undeliverable.update(requests)
    log.first = min(requests if log.first is None else [log.first, *requests])
    log.last = max(requests if log.last is None else [log.last, *requests])


def _read_reply(log: PingLog, printed: int, round_trip_ms: str, time: float | None) -> int:
    """Record a reply that was printed at `time`, and return the number of its request."""
    round_trip_s = float(round_trip_ms) / 1000
    if log.stamps_are_coarse:  # A fraction would only pretend to be exact.
        round_trip_s = round(round_trip_s)
    sent = None if time is None else time - round_trip_s
    request = _number_of_reply(log, printed, float(round_trip_ms), sent)
    log.round_trips[request] = round_trip_ms
    if sent is not None:
        log.sent_at[request] = sent
    return request


def _statistics(path: Path, lines: list[str]) -> Statistics | None:
    found = None
    for number, line in enumerate(lines, 1):
        may_be_statistics = "transmitted" in line or ("%" in line and "seq=" not in line)
        if may_be_statistics and (match := _STATISTICS.search(line)):
            if found:
                raise InputError(f"{path}, line {number}: {SEVERAL_RUNS}")
            time_ms = _TIME_TAKEN.search(line)
            found = Statistics(
                sent=int(match["sent"]),
                received=int(match["received"]),
                time_s=int(time_ms[1]) / 1000 if time_ms else None,
                first_number=0 if "packets received" in match[0] else 1,
            )
    return found


def _nearest(printed: int, near: float) -> int:
    """Of the requests that are printed with this number, the one that is nearest to `near`."""
    return printed + _WRAP * round((near - printed) / _WRAP)


def _number_of_reply(log: PingLog, printed: int, round_trip_ms: float, sent: float | None) -> int:
    """Which request a reply answers. Raises `ValueError` if the numbers have started again."""
    if log.last is None:
        return printed
    request = _by_time(log, printed, sent)
    if request is None:
        ahead = (printed - log.last) % _WRAP
        behind = (log.last - printed) % _WRAP
        was_sent = log.statistics is not None and log.last + ahead <= log.statistics.sent
        if behind <= _LATE_BY_REQUESTS + round_trip_ms:
            request = log.last - behind
        elif printed > log.last % _WRAP or ahead <= _UNSTAMPED_WRAP_GAP or was_sent:
            request = log.last + ahead
    if request is None or request in log.round_trips:
        raise ValueError(f"request {printed} follows request {log.last % _WRAP}, so {SEVERAL_RUNS}")
    return request


def _by_time(log: PingLog, printed: int, sent: float | None) -> int | None:
    """The request with this printed number that was due at that time, if there is one.

    After a long outage, only the time can tell how often the numbers have wrapped.
    """
    if sent is None or len(log.sent_at) < 2:
        return None
    earliest, latest = next(iter(log.sent_at)), next(reversed(log.sent_at))
    elapsed = log.sent_at[latest] - log.sent_at[earliest]
    if elapsed <= 0 or latest <= earliest:
        return None
    due_since = (sent - log.sent_at[latest]) * (latest - earliest) / elapsed
    request = _nearest(printed, latest + due_since)
    return request if abs(request - latest - due_since) <= _GAP_TOLERANCE * due_since else None


def _time_stamps(path: Path, lines: list[str]) -> dict[int, float]:
    """The seconds at which each reply was printed, by the number of its line.

    `ping -D` writes a Unix time before each line, and loggers a date or a time of day.
    """
    unix_times: dict[int, float] = {}
    dated_lines: list[int] = []
    dates = stamps.StampReader()
    for number, line in enumerate(lines, 1):
        beginning = _REPLY_BEGINNING.search(line) if "seq=" in line else None
        if beginning is None or beginning.start() == 0:
            continue
        prefix = line[: beginning.start()].strip(" \t:|-")
        if unix_time := _UNIX_TIME.match(prefix):
            unix_times[number] = float(unix_time[1] or unix_time[2])
        elif clock := stamps.CLOCK.search(prefix):
            dates.read(prefix if stamps.parts(prefix) else clock[0])
            dated_lines.append(number)
    if unix_times or not dated_lines:
        return unix_times
    try:
        (times_ns,) = stamps.nanoseconds([dates], [])
    except stamps.StampError as error:
        raise InputError(f"{path}, line {dated_lines[error.row]}: {error}") from None
    return {number: (ns or 0) / 1e9 for number, ns in zip(dated_lines, times_ns, strict=True)}
