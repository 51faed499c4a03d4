"""How narrow the optimum's bracket is, in the default budget, when packets have a deadline."""

import time
from collections.abc import Iterator

import jamlink
from benchmarks.figures import Figure

_GAPS = 5000
_LOADS = (0.6, 1.2)
_DEADLINES_BYTES = (1000, 4000, 16_000, 100_000)


def _scenario(gap_bytes: int, load: float, deadline_bytes: int) -> jamlink.Scenario:
    return jamlink.Scenario(
        link={"rate": "8Mbit/s", "lengths": [300, 500, 800], "deadline": f"{deadline_bytes}B"},
        run={"duration": f"{gap_bytes * _GAPS}B", "seed": 1},
        policy={"name": "shortest-first"},
        arrivals={"kind": "poisson", "load": load},
        jams={"kind": "poisson", "mean_gap": f"{gap_bytes}B"},
    )


def _bracket(scenario: jamlink.Scenario) -> tuple[float, float]:
    """The width as a share of the upper bound, and the seconds that the whole run took."""
    began = time.monotonic()
    optimum = jamlink.simulate(scenario).summary["optimum"]
    return 1 - optimum["lower"] / optimum["upper"], time.monotonic() - began


def optimum_with_deadlines() -> Iterator[Figure]:
    for gap in (800, 8000):
        for deadline in _DEADLINES_BYTES:
            results = [_bracket(_scenario(gap, load, deadline)) for load in _LOADS]
            width, seconds = (max(column) for column in zip(*results, strict=True))
            yield Figure(
                f"optimum, {_GAPS:,} gaps of {gap:,} B, deadline {deadline:,} B",
                f"within {width:.2%}, {seconds:.1f} s",
                target="5%",
                met=width <= 0.05,
            )
