import sys
from pathlib import Path

import lz4.frame
import pytest

from emulator.errors import InputError
from emulator.inputs.compression import open_binary


def test_a_missing_decompressor_is_named(monkeypatch):
    path = Path("table.csv.lz4")
    path.write_bytes(lz4.frame.compress(b"1,2"))
    monkeypatch.setitem(sys.modules, "lz4.frame", None)
    with pytest.raises(InputError, match="lacks lz4; install it"), open_binary(path):
        pass
