"""Reads the values of those link settings that have a form of their own. Raises `ValueError`."""

import re
from fractions import Fraction
from typing import Any

from emulator import limits
from emulator.errors import suggest
from emulator.link import units
from emulator.link.timebase import NEVER, Timebase, read_time

_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "sctp": 132}
_PROTOCOLS_WITH_PORTS = (_PROTOCOLS["tcp"], _PROTOCOLS["udp"], _PROTOCOLS["sctp"])
_LAST_PROTOCOL = 255
_LISTING = re.compile(r"(?:([^,]*%)\s*,)?\s*nth:(.*)")
"""Matches "nth:3,7" and "1%,nth:3,7". Its groups are the share and the numbers."""
_BETWEEN_PAIRS = re.compile(r",(?!\s*(?:nth:|[0-9]+\s*(?:,|$)))")
"""A comma, unless "nth:" or a bare number follows it, as within a list of packets."""


def rate(value: object, _: Timebase) -> Fraction:
    found = units.bits_per_second(value, may_be_0=True)
    if not found:
        raise ValueError(
            f"{value!r} is not above 0; to begin stalled, change it, as in --at 0:rate=0"
        )
    if not Fraction(1, 1000) <= found <= limits.RATE_BITS_PER_SECOND:
        raise ValueError(f"{value!r} is outside the limits, 0.001bit/s to 10Tbit/s")
    return found


def changed_rate(value: object, _: Timebase) -> int:
    """Whole bits per second, which keeps the arithmetic of a changing rate in integers."""
    found = units.bits_per_second(value, may_be_0=True)
    if found and not 1 <= found <= limits.RATE_BITS_PER_SECOND:
        raise ValueError(f"{value!r} is neither 0 nor within the limits, 1bit/s to 10Tbit/s")
    return round(found)


def feedback(value: object, timebase: Timebase) -> int:
    if value == "immediate":
        return 0
    if value == "deferred":
        return NEVER
    try:
        return read_time(value, timebase)
    except ValueError:
        raise ValueError(
            f'cannot read {value!r}; use "immediate", "deferred" or a delay such as "200us"'
        ) from None


def queue_limit(value: object) -> tuple[int | None, int | None]:
    """The limit in packets and the limit in bytes, of which one is None."""
    number, unit = units.split(value, '100, for packets, or "64kB"')
    limit = units.whole_bytes(value) if unit else number
    if limit < 1 or limit != int(limit):
        raise ValueError(
            f'{value!r} is not a number of packets or bytes; write it like 100 or "64kB"'
        )
    return (None, int(limit)) if unit else (int(limit), None)


def selection(value: object) -> tuple[float, frozenset[int]]:
    """A share and packet numbers, from "1%", [3, 7], ["1%", 3, 7], "nth:3,7" or "1%,nth:3,7"."""
    if isinstance(value, str) and (listing := _LISTING.fullmatch(value)):
        numbers = [
            int(text) if text.strip().isdecimal() else text for text in listing[2].split(",")
        ]
        value = [listing[1] or "0%", *numbers]
    if not isinstance(value, list):
        try:
            return units.share(value), frozenset()
        except ValueError as error:
            raise ValueError(f'{error}; or name packets, as in "nth:3,7"') from None
    has_share = bool(value) and isinstance(value[0], str)
    packets = value[1:] if has_share else value
    for packet in packets:
        if type(packet) is not int or packet < 1:
            raise ValueError(f"{packet!r} is not the number of a packet; they count from 1")
    share = units.share(value[0]) if has_share else 0.0
    return share, frozenset(packets)


def changed_share(value: object, _: Timebase) -> float:
    if isinstance(value, list) or "nth" in str(value):
        raise ValueError(
            'a change takes only a share, such as "5%". Packets by number are listed before the '
            "run starts, as in --loss nth:3,7; to lose the next ones, set 100% and then 0%"
        )
    return units.share(value)


def pairs(text: str, example: str) -> dict[str, str]:
    """From text such as "a=1,b=2". A list of packets, such as "nth:3,7", stays one value."""
    found = {}
    for pair in _BETWEEN_PAIRS.split(text):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value) or key in found:
            raise ValueError(f"cannot read {text!r}; give each key once, as in {example}")
        found[key] = value
    return found


def only(value: Any) -> tuple[int | None, int | None]:
    """A protocol's number and a port."""
    example = "protocol=udp,port=53"
    table = pairs(value, example) if isinstance(value, str) else value
    if not (isinstance(table, dict) and table):
        raise ValueError(f"give a protocol, a port or both, as in {example}")
    if unknown := table.keys() - {"protocol", "port"}:
        key = next(iter(unknown))
        raise ValueError(f"unknown key {key!r}; {suggest(key, ['protocol', 'port'])}")
    protocol = table.get("protocol")
    port = table.get("port")
    protocol = _PROTOCOLS.get(str(protocol).lower(), protocol)
    if protocol is not None and not (str(protocol).isdecimal() and int(protocol) <= _LAST_PROTOCOL):
        raise ValueError(f"unknown protocol {protocol!r}; use {', '.join(_PROTOCOLS)} or a number")
    if port is not None and not (str(port).isdecimal() and 1 <= int(port) <= limits.PORT):
        raise ValueError(f"{port!r} is not a port from 1 to 65535")
    if port is not None and protocol is not None and int(protocol) not in _PROTOCOLS_WITH_PORTS:
        raise ValueError(f"protocol {table['protocol']} has no ports")
    return None if protocol is None else int(protocol), None if port is None else int(port)
