"""How long a proof takes, as the whole command."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.figures import Figure
from benchmarks.realtime import COMMAND

_TABLE = Path(__file__).parents[2] / "tests/data/worst-cases.jsonl"


def _prove(policy: str, lengths: list[int], speedup: str) -> tuple[dict[str, Any], float, float]:
    """The findings, the seconds and the peak memory in MiB."""
    arguments = [f"--policy={policy}", f"--lengths={','.join(map(str, lengths))}"]
    began = time.monotonic()
    command = [*COMMAND, "prove", *arguments, f"--speedup={speedup}", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        found = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    return found, time.monotonic() - began, usage.ru_maxrss / 1024


def proofs() -> Iterator[Figure]:
    rows = [json.loads(line) for line in _TABLE.read_text().splitlines()]
    runs = [_prove(row["policy"], row["lengths"], row["speedup"]) for row in rows]
    exact, slowest = sum(found["exact"] for found, _, _ in runs), max(run[1] for run in runs)
    shown = f"{exact} exact; the slowest in {slowest:.1f} s"
    yield Figure(f"proofs of {len(rows)} known worst cases", shown, "", "< 5 s", slowest < 5)
    found, seconds, memory = _prove("greedy", [1, 3, 6, 30], "1")
    shown = f"{found['worst_case']['lower']} in {seconds:.0f} s, {memory:.0f} MiB"
    met = seconds < 60 and memory < 2000
    yield Figure("proof of `greedy` on 1, 3, 6, 30", shown, "", "1 min, 2 GB", met)
