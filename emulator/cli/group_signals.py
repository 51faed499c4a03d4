"""Tells a signal that was sent to our whole process group from one that was sent to us alone.

The kernel does not say which it was. So an idle process in the group acts as a witness: its
signals are blocked, and /proc shows those that are waiting for it.
"""

import os
import shutil
import subprocess
from pathlib import Path


class GroupSignals:
    """The signals that our process group has had, as the witness shows them.

    Make it while the signals of interest are blocked, since the witness inherits that.
    """

    def __init__(self) -> None:
        self._witness = _start_witness()
        self._seen: set[int] = set()

    def waiting(self) -> set[int]:
        """The signals that the group has had since the witness started."""
        status = Path(f"/proc/{self._witness.pid}/status").read_text()
        bits = int(status.partition("ShdPnd:")[2].split()[0], 16)
        return {bit + 1 for bit in range(bits.bit_length()) if bits >> bit & 1}

    def take(self, number: int) -> bool:
        """Whether this signal, which we have just had, went to the group."""
        if self.waiting():  # they cannot be cleared, so the witness is replaced
            fresh = _start_witness()
            self._seen |= self.waiting()
            self.close()
            self._witness = fresh
        went_to_the_group = number in self._seen
        self._seen.discard(number)
        return went_to_the_group

    def close(self) -> None:
        with self._witness:
            self._witness.kill()


def _start_witness() -> "subprocess.Popen[bytes]":
    """Start an idle process. It ends when we do, at the end of its input."""
    cat = shutil.which("cat", path=os.defpath) or "cat"
    return subprocess.Popen([cat], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
