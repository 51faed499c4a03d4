"""The figures that `wait_for` waits for."""

from collections.abc import Mapping
from typing import Any

from emulator.errors import InputError, suggest
from emulator.link.counts import COUNTERS
from emulator.scenario.link_options import RETURN_PREFIX
from emulator.scenario.scenario import RETURN

_ALWAYS_SHOWN = ("arrived_packets", "delivered_packets")


def _numbers_in(counters: Mapping[str, Any]) -> dict[str, float]:
    """The counters that are numbers, with those of a return link under their prefix."""
    back = {RETURN_PREFIX + name: value for name, value in counters.get(RETURN, {}).items()}
    flat = {**counters, **back}
    return {name: value for name, value in flat.items() if type(value) in (int, float)}


def as_handed_over(answer: Mapping[str, Any]) -> dict[str, Any]:
    """The counters, with the receiver's figures in place of the link's deliveries.

    The last counters of a run have no receipts, since the two agree by then.
    """
    counters = dict(answer)
    receipts = counters.pop("receipts", [{}])  # one for each direction
    if len(receipts) > 1:
        counters[RETURN] = counters[RETURN] | receipts[1]
    return {**counters, **receipts[0]}


class AwaitedFigures:
    """The least value that each of some counters must reach."""

    def __init__(self, least: Mapping[str, float]) -> None:
        if not least:
            raise InputError("wait_for needs a counter, as in wait_for(delivered_packets=3)")
        for name, value in least.items():
            if isinstance(value, bool) or not hasattr(value, "__float__"):
                raise InputError(f"{name}: expected a number, but got {value!r}")
            if value <= 0 and "queued" in name:
                raise InputError(
                    f"{name}: wait_for waits for at least so many, so {value} would never wait; "
                    "for the queue to drain, wait for as many delivered_packets as have arrived"
                )
        self._least = least

    def are_reached(self, counters: Mapping[str, Any]) -> bool:
        """Whether all have their value. Raises `InputError` for one that is no counter."""
        numbers = _numbers_in(counters)
        for name in self._least:
            if name in numbers:
                continue
            if name.removeprefix(RETURN_PREFIX) in COUNTERS:
                raise InputError(f"{name}: there is no return link; add [return], or both_ways")
            meant = f"{name}_packets" if f"{name}_packets" in numbers else name
            raise InputError(f"{name}: unknown counter; {suggest(meant, numbers)}")
        return all(numbers[name] >= value for name, value in self._least.items())

    def failure(self, counters: Mapping[str, Any], when: str) -> TimeoutError:
        """An error that names those that fell short `when`, and every counter that has moved."""
        numbers = _numbers_in(counters)
        short = [
            f"{name} is {numbers[name]:,}, short of {value:,}"
            for name, value in self._least.items()
            if numbers[name] < value
        ]
        shown = [
            f"{name}={value}"
            for name, value in numbers.items()
            if name != "queue_limit" and (value or name in _ALWAYS_SHOWN)
        ]
        return TimeoutError(f"{when}, {' and '.join(short)}\ncounters: {', '.join(shown)}")
