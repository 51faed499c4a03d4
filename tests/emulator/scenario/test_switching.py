from pathlib import Path

import pytest

import jamlink
from tests.helpers import busy, cli, save


def nth(queue, *, k: int = 0):
    while True:
        yield queue.lengths[k] if queue.count(queue.lengths[k]) else jamlink.IDLE


@pytest.mark.parametrize("k", [0, 1])
def test_a_parameter_reaches_the_policy_that_is_put_in(k, capsys):
    result = jamlink.simulate(busy({"policy.k": k}), policy=nth, optimum_budget=0)
    assert set(result.attempts["length"]) == {result.scenario.tables["link"]["lengths"][k]}
    assert result.scenario.tables["policy"]["k"] == k
    assert not capsys.readouterr().err


def test_a_parameter_that_the_new_policy_lacks_is_reported(capsys):
    scenario = busy({"policy.name": "mgreedy", "policy.c": 2})
    warning = "policy.c is not used: it is no parameter of fifo"
    assert jamlink.simulate(scenario, policy="fifo", optimum_budget=0).ok
    assert warning in capsys.readouterr().err
    assert warning in cli("simulate", save(scenario), "--policy=fifo", "--optimum-budget=0").stderr


def test_the_command_line_keeps_a_parameter_too():
    Path("mine.py").write_text("def mine(queue, *, c: int = 0):\n    print('c is', c)\n    yield")
    scenario = save(busy({"policy.name": "mgreedy", "policy.c": 2}))
    assert "c is 2" in cli("simulate", scenario, "--policy=mine.py:mine", status=1).stderr
