"""Opens a file through whichever decompressor its first bytes call for."""

import importlib
import io
import lzma
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from emulator.errors import InputError

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_ZSTD_WINDOW_BITS = 29
"""Allows `zstd --long=29`, whose reader keeps the last 512 MiB in memory."""
_FORMATS = {
    "gzip": (rb"\x1f\x8b", "gzip"),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", "bz2"),
    "xz": (rb"\xfd7zXZ\x00", "lzma"),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _ZSTD),
    "lz4": (rb"\x04\x22\x4d\x18", "lz4.frame"),
}
"""For each compression format: how its files begin, and the module whose `open` reads them."""


@contextmanager
def open_binary(path: Path) -> Iterator[io.BufferedIOBase]:
    """Open and decompress a file. Failures raise `InputError`, but truncation raises EOFError."""
    try:
        with path.open("rb") as file:
            for name, (magic, module) in _FORMATS.items():
                if re.match(magic, file.peek(10)):
                    with _decompressing(path, name, module, file) as plain:
                        yield plain
                    return
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


@contextmanager
def _decompressing(
    path: Path, name: str, module: str, file: io.BufferedIOBase
) -> Iterator[io.BufferedIOBase]:
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{path}: this Python lacks {name}; install it, or unpack the file"
        ) from None
    damage = getattr(library, "ZstdError", RuntimeError), OSError, zlib.error, lzma.LZMAError
    options = {}
    if name == "zstd":
        options["options"] = {library.DecompressionParameter.window_log_max: _ZSTD_WINDOW_BITS}
    try:
        with library.open(file, "rb", **options) as plain:
            yield plain
    except EOFError:
        raise InputError(f"{path}: the {name} data is truncated") from None
    except damage as error:
        if name == "zstd" and "memory" in str(error):
            remedy = "unpack it first with `zstd -d --long=31`"
            raise InputError(f"{path}: its zstd window needs too much memory; {remedy}") from None
        raise InputError(f"{path}: the {name} data is damaged ({error})") from None
