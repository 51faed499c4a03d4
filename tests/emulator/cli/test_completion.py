import os

import pytest

from tests.helpers import cli


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("hu", "hunt"),
        ("exec --loss-", "--loss-burst"),
        ("exec sat", "satellite"),
        ("run demo --policy fi", "fifo"),
        ("ctl cl", "clear"),
    ],
)
def test_the_shell_is_offered_commands_options_and_names(line, offered):
    asked = {"COMP_WORDS": f"jamlink {line}", "COMP_CWORD": str(len(line.split()))}
    environment = os.environ | asked | {"_JAMLINK_COMPLETE": "complete_bash"}
    assert cli(env=environment).stdout.split() == [offered]
