"""Runs a program on a host as another user.

`subprocess` would change the user before it lets us enter the host's namespaces, which takes the
rights that the change gives up. So we change it ourselves, afterwards.
"""

import errno
import os
from collections.abc import Callable
from typing import Any


def take_identity(options: dict[str, Any], *, may_change: bool) -> Callable[[], None]:
    """Remove `user`, `group` and `extra_groups` from the options of `subprocess.Popen`.

    Returns what applies them, between fork and exec. Like `Popen`, it raises `KeyError` for an
    unknown name, and `PermissionError` unless the ids `may_change`.
    """
    import grp  # late: not every system has these
    import pwd

    def group_id(group: int | str) -> int:
        return grp.getgrnam(group).gr_gid if isinstance(group, str) else group

    user = options.pop("user", None)
    group = options.pop("group", None)
    extra = options.pop("extra_groups", None)
    uid = pwd.getpwnam(user).pw_uid if isinstance(user, str) else user
    gid = None if group is None else group_id(group)
    extra_gids = None if extra is None else [group_id(one) for one in extra]
    changes = uid not in (None, os.geteuid()) or gid not in (None, os.getegid())
    if (changes or extra_gids is not None) and not may_change:
        raise PermissionError(
            errno.EPERM,
            "only root, with all network capabilities, can run a host's program as another user",
        )

    def apply() -> None:
        if extra_gids is not None:
            os.setgroups(extra_gids)
        if gid is not None:
            os.setregid(gid, gid)
        if uid is not None:
            os.setreuid(uid, uid)

    return apply
