import os
import sys
from contextlib import ExitStack, closing

import pytest

from emulator.net.cores import Affinity, reserved_core

needs_cores = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two Linux cores"
)


@pytest.fixture(autouse=True)
def own_cores(monkeypatch):
    monkeypatch.delenv("JAMLINK_CORES", raising=False)
    # Other tests' live runs hold the real reservations.
    monkeypatch.setattr("emulator.net.cores._NAME", f"\0jamlink-test-{os.getpid()}-{{}}")


@needs_cores
def test_no_core_is_reserved_twice():
    allowed = os.sched_getaffinity(0)
    for _ in range(2):  # the second time, all must be free again
        with ExitStack() as stack:
            *cores, extra = (stack.enter_context(reserved_core()) for _ in range(len(allowed) + 1))
        assert (sorted(cores), extra) == (sorted(allowed), None)


@needs_cores
def test_the_user_can_keep_the_choice(monkeypatch):
    allowed = os.sched_getaffinity(0)
    monkeypatch.setenv("JAMLINK_CORES", "any")
    with reserved_core() as core, closing(Affinity()) as affinity:
        affinity.move(min(allowed))
        assert (core, os.sched_getaffinity(0)) == (None, allowed)


@needs_cores
def test_a_role_stays_within_the_cores_that_it_was_given():
    allowed = os.sched_getaffinity(0)
    with closing(Affinity()) as affinity:
        for core in (max(allowed) + 1, -1, 2**70, None, min(allowed)):
            affinity.move(core)
            assert os.sched_getaffinity(0) == ({core} if core in allowed else allowed)
            assert affinity.roomy == (core is None)
        assert not Affinity().roomy  # as under taskset with one core
    assert os.sched_getaffinity(0) == allowed
