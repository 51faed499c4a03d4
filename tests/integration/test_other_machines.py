"""`jamlink exec` with other Pythons, rights, streams and senders of signals."""

import os
from pathlib import Path

import psutil
import pytest

from tests.integration.processes import ORDINARY, needs_namespaces
from tests.integration.test_exec import EXEC, behind

PLAIN_EXEC = EXEC[len(ORDINARY) :]


@pytest.fixture(autouse=True, scope="module")
def _namespaces_are_allowed():
    needs_namespaces()


def test_a_python_with_no_pidfds_still_ends_the_server():
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        "import os, signal\nvars(os).pop('pidfd_open', 0), vars(signal).pop('pidfd_send_signal', 0)"
    )
    environment = os.environ | {"PYTHONPATH": os.path.abspath("site")}
    server = "--server=echo $$ >pid; exec sleep 30 >/dev/null 2>&1"
    behind("--wait=0", server, script="until [ -s pid ]; do sleep 0.02; done", env=environment)
    assert not psutil.pid_exists(int(Path("pid").read_text()))
