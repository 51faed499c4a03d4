"""The end of a run in which a program has finished, but its last packets may not have crossed."""

import time

from emulator.runs.launcher import Launch

_DRAIN_S, _TO_READ_S = 1.0, 0.05


def drain(launch: Launch) -> None:
    """Give what the program sent last a moment to reach the server, which is ended next."""
    deadline, counters = time.monotonic() + _DRAIN_S, launch.counters()
    while counters and counters["queued_packets"] and time.monotonic() < deadline:
        time.sleep(0.01)
        counters = launch.counters()
    launch.stop()  # it returns when what has crossed has been handed over, after its delay
    if counters and counters["arrived_packets"]:
        time.sleep(_TO_READ_S)
