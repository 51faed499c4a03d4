"""From a path to text, whatever the compression and encoding."""

import codecs
from pathlib import Path

from emulator.errors import InputError
from emulator.inputs.captures import containers
from emulator.inputs.compression import open_binary

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with `\\n` for every line end."""
    data = bytearray()
    with open_binary(path) as file:
        while chunk := file.read(2**20):
            data += chunk
            if len(data) > limit:
                raise InputError(f"{path}: over the limit of {limit >> 20} MiB (uncompressed)")
    if data.startswith(containers.MAGIC):
        raise InputError(f'{path}: this is a packet capture; use it as arrivals, kind = "capture"')
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive; save the table as CSV")
    try:
        text = _decode(data)
    except UnicodeError as error:
        raise InputError(f"{path}: not readable as text ({error})") from None
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def is_unicode(path: Path) -> bool:
    """Whether a file that `read_text` has taken needed no guess at a code page."""
    with open_binary(path) as file:
        data = bytearray(file.read())
    try:
        _decode(data, guess=False)
    except UnicodeError:
        return False
    return True


def _decode(data: bytearray, *, guess: bool = True) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # UTF-16 without a mark: mostly ASCII, so every other byte is zero.
    head = data[:400]
    for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) * 2 > len(zeros) > 0:
            return data.decode(encoding)
    try:
        return data.decode()
    except UnicodeDecodeError:
        if not guess:
            raise
        # Digits and "µ" are the same in all Western code pages; the rest is labels.
        return data.decode("cp1252", errors="replace")
