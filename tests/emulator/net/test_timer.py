import time

import pytest

from emulator.net.timer import Nap


@pytest.mark.parametrize("sharp", [False, True])
def test_a_nap_never_ends_early(sharp):
    nap = Nap()
    for length in range(-10_000, 600_000, 3000):
        deadline = time.monotonic_ns() + length
        nap.until(deadline, sharp=sharp)
        assert time.monotonic_ns() >= deadline
