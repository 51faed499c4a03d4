import signal
import threading

from emulator.runtime.threads import start_thread


def blocked():
    return signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_a_thread_takes_no_signal_from_its_first_instruction_on():
    before, masks = blocked(), []
    threading.setprofile(lambda *_: masks.append(blocked()))
    try:
        start_thread(lambda: None, "test").join()
    finally:
        threading.setprofile(None)
    assert {signal.SIGINT, signal.SIGTERM, signal.SIGALRM} <= set.intersection(*masks)
    assert blocked() == before
