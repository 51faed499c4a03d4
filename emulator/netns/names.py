"""The hosts' names: programs there see a copy of /etc/hosts that has them.

Each program makes a mount namespace of its own for that. To join a shared one would cost it its
working directory.
"""

import contextlib
import re
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from emulator.errors import InputError
from emulator.netns import system
from emulator.netns.sides import FAR, NEAR

_NAME = re.compile(r"(\w[\w-]{0,62}\.)*[a-z_][\w-]{0,62}", re.ASCII)
_LONGEST_NAME = 253
"""In characters, as DNS allows."""


def parse_names(given: Iterable[object]) -> list[str]:
    """Further names of the far host."""
    names = [str(name).lower().removesuffix(".") for name in given]
    for name in names:
        if not _NAME.fullmatch(name) or len(name) > _LONGEST_NAME:
            raise InputError(f"name: {name!r} is not a host name; give one like api.example.com")
        if name in (NEAR.name, "localhost"):
            raise InputError(f"name: {name!r} is the near host; choose another, or see --localhost")
    return names


def hosts_file(original: str, far_names: Sequence[str]) -> str:
    """A copy of /etc/hosts in which the hosts' names have our addresses and no others.

    They have only IPv4 ones, since a client would try IPv6 first and most servers lack it.
    """
    ours = {NEAR.name: NEAR.address} | dict.fromkeys((FAR.name, *far_names), FAR.address)
    lines = [f"{address} {name}" for name, address in ours.items()]
    for line in original.splitlines():
        fields = line.partition("#")[0].split()
        if names := [name for name in fields[1:] if name.lower() not in ours]:
            lines.append(" ".join([fields[0], *names]))
    return "\n".join(lines) + "\n"


def files_first(nsswitch: str) -> str:
    """A copy of /etc/nsswitch.conf that looks up host names in /etc/hosts first.

    Otherwise the machine's resolver, which reads the machine's own /etc/hosts, may decide.
    """
    return re.sub(r"(?m)^([ \t]*hosts:)(?![ \t]*files\b)", r"\1 files ", nsswitch)


def write_copies(far_names: Sequence[str]) -> Path:
    """Returns a new folder with the files that are to cover those in /etc."""
    copies = {"hosts": hosts_file(_read("hosts"), far_names)}
    nsswitch = _read("nsswitch.conf")
    if files_first(nsswitch) != nsswitch:
        copies["nsswitch.conf"] = files_first(nsswitch)
    folder = Path(tempfile.mkdtemp(prefix="jamlink-names-"))
    for name, text in copies.items():
        (folder / name).write_text(text, "latin-1")
        (folder / name).chmod(0o644)  # a server may change its user
    return folder


def _read(name: str) -> str:
    with contextlib.suppress(OSError):
        return Path("/etc", name).read_text("latin-1")
    return ""


def use_copies(folder: Path) -> None:
    """Cover the files in /etc with those in `folder`, for this process and its children alone."""
    system.detach_mounts()
    for copy in folder.iterdir():
        system.bind(copy, Path("/etc", copy.name))
