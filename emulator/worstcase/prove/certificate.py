"""The evidence for a lower bound, and its file."""

import io
import math
import re
import zipfile
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from emulator import limits
from emulator.arrays import Ints
from emulator.errors import InputError
from emulator.results.directory import write_whole
from emulator.worstcase.patterns.pattern import MOST_LENGTHS

_LARGEST = 2**40
"""A limit on heights, and on the square of a ratio's terms, so that no sum of them overflows."""
_RATIO = re.compile(r"[0-9]{1,7}(/[0-9]{1,7})?")
_MOST_BYTES = 8 * limits.PROOF_NODES
"""No array of a real certificate is larger than the heights of the largest graph."""


@dataclass(frozen=True)
class StageProof:
    """The evidence for one stage, with a row for each situation where its length is plentiful."""

    ratio: Fraction
    situations: Ints
    """Each row has an index into the certificate's states, and then the capped counts."""
    heights: Ints
    """The height of each node, by situation and slack."""

    @property
    def well_formed(self) -> bool:
        arrays = self.situations, self.heights
        return (
            all(array.dtype == np.int64 and array.ndim == 2 and array.size for array in arrays)
            and len(self.situations) == len(self.heights)
            and -_LARGEST < self.heights.min() <= self.heights.max() < _LARGEST
            and max(self.ratio.as_integer_ratio()) ** 2 < _LARGEST
        )


@dataclass(frozen=True)
class Certificate:
    """The evidence that a policy's worst case is at least `ratio`."""

    ratio: Fraction
    states: list[str]
    """The policy's states, in the order of discovery. Their names serve only the reader."""
    stages: list[StageProof]
    """A stage for each length; none if the ratio is 0, which needs no proof."""

    def save(self, path: Path) -> None:
        ratios = [str(self.ratio), *(str(stage.ratio) for stage in self.stages)]
        arrays: dict[str, Any] = {"ratios": np.array(ratios), "states": np.array(self.states, str)}
        for index, stage in enumerate(self.stages):
            arrays |= {f"situations_{index}": stage.situations, f"heights_{index}": stage.heights}
        content = io.BytesIO()
        np.savez_compressed(content, **arrays)
        write_whole(path, content.getvalue())

    @classmethod
    def load(cls, path: Path) -> "Certificate":
        """Read a file from anywhere, taking no more memory than a real certificate might."""
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a certificate, nor a plain file")
        try:
            file = path.open("rb")
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        try:
            with file, zipfile.ZipFile(file) as archive:
                return _read(archive)
        except Exception:  # zipfile and numpy raise a dozen kinds, and none helps the user
            raise InputError(f"{path}: not a certificate, or a damaged one") from None


def _read(archive: zipfile.ZipFile) -> Certificate:
    texts = _array(archive, "ratios", "U", 1 + MOST_LENGTHS).tolist()
    _require(all(map(_RATIO.fullmatch, texts)))
    ratio, *ratios = map(Fraction, texts)
    _require(ratio <= 1 and bool(ratio) == bool(ratios))
    states = _array(archive, "states", "U", limits.PROOF_SITUATIONS).tolist()
    stages = []
    columns = 1 + len(ratios)  # of a situation: the state, and a count for each length
    for index, stage_ratio in enumerate(ratios):
        keys = _array(archive, f"situations_{index}", "i", limits.PROOF_SITUATIONS, columns)
        heights = _array(archive, f"heights_{index}", "i", len(keys), limits.PROOF_TICKS)
        stage = StageProof(stage_ratio, keys, heights)
        _require(stage.well_formed and keys.shape[1] == columns)
        _require(keys.min() >= 0 and keys[:, 0].max() < len(states))
        stages.append(stage)
    return Certificate(ratio, states, stages)


def _array(archive: zipfile.ZipFile, name: str, kind: str, *most: int) -> np.ndarray:
    """Read an array, once its header has shown that it has this kind and at most this shape."""
    entry = archive.getinfo(f"{name}.npy")
    # zipfile unpacks the other methods whole, however little is asked for.
    _require(entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED))
    with archive.open(entry) as member:
        _require(np.lib.format.read_magic(member) == (1, 0))
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(member)
        _require(all(0 <= size <= limit for size, limit in zip(shape, most, strict=True)))
        size = math.prod(shape) * dtype.itemsize
        _require(size <= _MOST_BYTES and (dtype.kind == kind or not size))
        content = member.read(size + 1)  # reading to the end makes zipfile test the checksum
    return np.frombuffer(content, dtype).reshape(shape, order="F" if by_column else "C")


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("the certificate is malformed")
