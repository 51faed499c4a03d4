"""The evidence for a lower bound, and its file."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from emulator.arrays import Ints
from emulator.errors import InputError
from emulator.results.directory import write_whole

_DAMAGED = zipfile.BadZipFile, zlib.error


@dataclass(frozen=True)
class StageProof:
    """The evidence for one stage, with a row for each situation where its length is plentiful."""

    ratio: Fraction
    situations: Ints
    """Each row has an index into the certificate's states, and then the capped counts."""
    heights: Ints
    """The height of each node, by situation and slack."""


@dataclass(frozen=True)
class Certificate:
    ratio: Fraction
    states: list[str]
    """The `repr` of each of the policy's states."""
    stages: list[StageProof]
    """A stage for each length; none if the ratio is 0, which needs no proof."""

    def save(self, path: Path) -> None:
        ratios = [str(self.ratio), *(str(stage.ratio) for stage in self.stages)]
        arrays: dict[str, Any] = {"ratios": np.array(ratios), "states": np.array(self.states)}
        for index, stage in enumerate(self.stages):
            arrays |= {f"situations_{index}": stage.situations, f"heights_{index}": stage.heights}
        np.savez_compressed(content := io.BytesIO(), **arrays)
        write_whole(path, content.getvalue())

    @classmethod
    def load(cls, path: Path) -> "Certificate":
        try:
            with np.load(path, allow_pickle=False) as arrays:
                ratio, *ratios = map(Fraction, arrays["ratios"].tolist())
                stages = [
                    StageProof(one, arrays[f"situations_{index}"], arrays[f"heights_{index}"])
                    for index, one in enumerate(ratios)
                ]
                return cls(ratio, arrays["states"].tolist(), stages)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror or 'not a certificate'}") from None
        except (ValueError, KeyError, TypeError, EOFError, ArithmeticError, *_DAMAGED):
            raise InputError(f"{path}: not a certificate, or a damaged one") from None
