"""Saved certificates: old ones serve, and malformed ones are called damaged."""

import io
import tracemalloc
import zipfile
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import jamlink
from emulator.worstcase.prove.certificate import Certificate
from emulator.worstcase.prove.proof_study import check_saved
from tests.emulator.worstcase.test_prove import target_of
from tests.helpers import ROOT

RELEASED = ROOT / "tests/data/prudent-greedy-1-2-8.npz"
"""An earlier release saved this certificate."""
GOOD = dict(np.load(RELEASED))
ROWS = len(GOOD["heights_0"])


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


def header_only(shape):
    header = {"descr": "<i8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), header)
    return content.getvalue()


def saved(changes, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile("c.npz", "w", method) as archive:
        for name, array in (GOOD | changes).items():
            if array is not None:
                archive.writestr(f"{name}.npy", array if type(array) is bytes else npy(array))
    return Path("c.npz")


def assert_damaged(path):
    tracemalloc.start()
    try:
        with pytest.raises(jamlink.InputError, match="damaged"):
            Certificate.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("lengths", [[1, 2, 8], [100, 200, 800]])
def test_a_released_certificate_serves_all_lengths_in_its_proportions(lengths):
    assert check_saved(saved({}), target_of("prudent-greedy", lengths)) == (Fraction(9, 25), None)


@pytest.mark.parametrize(
    "changes",
    [
        *({"ratios": [text, "1", "1", "1"]} for text in ("1e999999999", "-1", "2", "1/0", "0")),
        {"ratios": ["1/2"]},
        {"ratios": "1/2"},
        {"ratios": [1, 1, 1, 1]},
        {"states": [["0"], ["1"]]},
        {"states": 3},
        {"states": ["0"]},
        {"states": np.array([{}])},
        {"heights_0": None},
        {"heights_0": b"\x93NUMPY\x01\x00\x04\x00{((("},
        {"heights_0": header_only((10**6, 10**6))},
        {"heights_0": npy(GOOD["heights_0"]) + bytes(2**22)},
        {"heights_0": np.zeros((ROWS, 20_000), np.int64)},
        {"heights_0": GOOD["heights_0"][1:]},
        {"heights_0": GOOD["heights_0"] + 2**62},
        {"heights_0": GOOD["heights_0"] * 1.0},
        {"situations_0": GOOD["situations_0"][:, :2]},
        {"situations_0": -GOOD["situations_0"]},
    ],
)
def test_a_malformed_array_is_damage(changes):
    assert_damaged(saved(changes))


def test_an_odd_zip_is_damage():
    assert_damaged(saved({}, zipfile.ZIP_BZIP2))
    for offset, value in {8: 1, 10: 99}.items():  # the flag for encryption, and the method
        content = bytearray(saved({}).read_bytes())
        content[content.index(b"PK\x01\x02") + offset] = value
        Path("c.npz").write_bytes(content)
        assert_damaged(Path("c.npz"))


def test_the_checker_does_not_start_on_more_slack_than_a_proof_has():
    good = Certificate.load(RELEASED)
    wide = replace(good.stages[0], heights=np.zeros((ROWS, 2000), np.int64))
    replace(good, stages=[wide, *good.stages[1:]]).save(path := Path("wide.npz"))
    assert "more slack" in check_saved(path, target_of("prudent-greedy", [1, 2, 8]))[1]
    assert "as fine as" in check_saved(RELEASED, target_of("prudent-greedy", [1, 2, 8], 10**6))[1]
