"""The keywords for a link and its hosts, spelt out so that editors can complete and check them.

A test holds those of the link equal to the declarations, from which all else follows.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

from emulator.errors import suggest
from emulator.runs.network_options import Command

Off = Literal[False]
Packets = str | float | Sequence[int | str]
"""A share such as "1%", or packets by number such as [3, 7]."""
Change = str | Mapping[str, Any]
"""Such as "10s:rate=1Mbit/s", or a table like a scenario's."""


class LinkKeywords(TypedDict, total=False):
    """The keywords that describe a link. None leaves a setting as the scenario has it."""

    rate: str | None
    lengths: Sequence[int] | None
    speedup: float | str | None
    feedback: str | None
    retries: int | None
    carrier_sense: bool | None
    deadline: str | Off | None
    queue_limit: int | str | None
    delay: str | None
    trace: str | os.PathLike[str] | Mapping[str, Any] | Off | None
    aqm: Literal["codel"] | Off | None
    jammed: bool | None
    jitter: str | None
    loss: Packets | None
    loss_burst: float | Off | None
    duplicate: Packets | None
    corrupt: Packets | None
    reorder: Packets | None
    reorder_by: str | None
    only: str | Mapping[str, Any] | Off | None

    return_rate: str | None
    return_lengths: Sequence[int] | None
    return_speedup: float | str | None
    return_feedback: str | None
    return_retries: int | None
    return_carrier_sense: bool | None
    return_deadline: str | Off | None
    return_queue_limit: int | str | None
    return_delay: str | None
    return_trace: str | os.PathLike[str] | Mapping[str, Any] | Off | None
    return_aqm: Literal["codel"] | Off | None
    return_jammed: bool | None
    return_jitter: str | None
    return_loss: Packets | None
    return_loss_burst: float | Off | None
    return_duplicate: Packets | None
    return_corrupt: Packets | None
    return_reorder: Packets | None
    return_reorder_by: str | None
    return_only: str | Mapping[str, Any] | Off | None

    duration: str | None
    at: Change | Sequence[Change] | None
    replay: str | os.PathLike[str] | None
    both_ways: bool
    jam_every: str | None
    jam_mean_gap: str | None
    jam_for: str | None
    lossy: bool
    jams: Mapping[str, Any] | None
    adversary: Mapping[str, Any] | None


class HostKeywords(TypedDict, total=False):
    """The keywords that describe a network's two hosts. `network_options` has their defaults."""

    server: str | Iterable[Command]
    wait: float | str
    forward: int | str | Iterable[int | str]
    localhost: bool
    name: str | Iterable[str]
    mtu: int | None


class NetworkKeywords(LinkKeywords, HostKeywords):
    """The keywords that describe a network: those of its link and those of its hosts."""


def check_keywords(function: Any, given: Mapping[str, Any], kind: Any) -> None:
    """Refuse a keyword that neither `function` nor the class `kind` has, and name the nearest."""
    known = [*kind.__annotations__, *function.__kwdefaults__]
    for name in given:
        if name not in known:
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}; "
                f"{suggest(name, known)}"
            )


def split_keywords(given: NetworkKeywords) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of the link, and those of the hosts."""
    hosts = {key: value for key, value in given.items() if key in HostKeywords.__annotations__}
    link = {key: value for key, value in given.items() if key not in hosts}
    return link, hosts
