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


def in_a_container(setup, *arguments):
    """As the root of namespaces of the test's own, whose rights `setup` then narrows."""
    needs("setpriv")
    own = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", f'{setup} "$@"', "sh"]
    command = [*own, *PLAIN_EXEC, "--quiet", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize("lacking", ["net_admin", "net_raw"])
def test_root_without_a_network_capability_gets_a_user_namespace(lacking):
    read_only = "mount --bind /proc/sys /proc/sys && mount -o remount,bind,ro /proc/sys"
    setup = f"{read_only} && exec setpriv --bounding-set=-{lacking}"
    done = in_a_container(setup, "--", "sh", "-c", "id -u; grep -c jam0 /proc/net/if_inet6")
    assert (done.returncode, done.stdout.split(), done.stderr) == (0, ["0", "1"], "")


def test_where_the_hosts_cannot_have_names_only_a_run_that_asks_for_one_fails():
    setup = "mkdir -p etc && mount --bind etc /etc && exec"  # so there is no /etc/hosts to cover
    done = in_a_container(setup, "--name=db", "--", "true")
    assert (done.returncode, "cannot give the far host a name" in done.stderr) == (1, True)
    assert in_a_container(setup, "--", "true").returncode == 0
