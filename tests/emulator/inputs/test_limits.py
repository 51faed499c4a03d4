"""Large and outsize input, under a cap on memory."""

import gzip
import os
import resource
from pathlib import Path

import pytest

from tests.emulator.inputs.test_capture import pcap
from tests.helpers import busy, cli, cli_json, save


def capped(mebibytes):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (mebibytes * 2**20,) * 2)

    return {"preexec_fn": cap, "env": os.environ | {"OPENBLAS_NUM_THREADS": "1"}}


def with_arrivals(kind, path):
    changes = {"arrivals": {"kind": kind, "path": path}, "link.lengths": None}
    return save(busy(changes | {"policy.name": "fifo"}))


def test_a_capture_of_a_million_packets():
    Path("big.pcap").write_bytes(pcap([(n * 10**6, 60 + n % 1400) for n in range(10**6)]))
    scenario = with_arrivals("capture", "big.pcap")
    summary = cli_json("simulate", scenario, "--optimum-budget=0", **capped(470))
    assert "999,599 of its 1,000,000 arrivals would come too late" in summary["notes"][0]


@pytest.mark.parametrize(
    ("piece", "pieces", "message"),
    [(b"0" * 2**20, 4000, "256 MiB"), (b"0,1\n" * 2**18, 24, "5,000,000 rows")],
    ids=["bytes", "rows"],
)
def test_a_small_file_that_unpacks_to_too_much(piece, pieces, message):
    Path("bomb.gz").write_bytes(gzip.compress(piece) * pieces)
    done = cli("simulate", with_arrivals("csv", "bomb.gz"), status=2, **capped(470))
    assert f"over the limit of {message}" in done.stderr


@pytest.mark.parametrize(
    ("setting", "problem"),
    [
        ("run.duration=1e9h", "run.duration: '1e9h' is over the limit of 100 years"),
        ("run.duration=1000h", "arrivals: about 2,057,142,857 of them, over the limit"),
        ("link.rate=1e30Gbit/s", "link.rate: '1e30Gbit/s' is outside the limits"),
        ("link.lengths=[1, 1000000000000]", "link.lengths: expected int <= 16777216 in"),
        ("arrivals.load=1e5", "arrivals: about 28,571,429 of them, over the limit"),
        ("jams.mean_gap=1ns", "jams: about 400,000,000 of them, over the limit"),
    ],
)
def test_an_outsize_scenario(setting, problem):
    done = cli("simulate", save(busy()), "--set", setting, status=2, **capped(300))
    assert f": {problem}" in done.stderr


def test_too_many_lengths():
    Path("many.csv").write_text("".join(f"0,{n}\n" for n in range(1, 70_000)))
    done = cli("simulate", with_arrivals("csv", "many.csv"), status=2, **capped(300))
    assert "69,999 lengths, over the limit of 65,536" in done.stderr
