"""Runs jobs on this machine's cores. A job that crashes its worker does not fail the others."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from emulator.errors import RunError

Job = TypeVar("Job")
Done = TypeVar("Done")

_STDOUT, _STDERR = 1, 2


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _init_worker(parent_pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(_STDERR, _STDOUT)  # a policy's prints must not mix with the results

    def end_with_parent() -> None:
        with contextlib.suppress(EOFError, OSError):
            parent_pipe.recv()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextlib.contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Block SIGINT. A worker started meanwhile inherits that, so Ctrl-C spares its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _pool(size: int) -> Iterator[ProcessPoolExecutor]:
    """A pool whose workers exit, even in mid-job, when it closes or this process dies.

    Each worker watches a pipe whose write end only this process holds.
    """
    context = multiprocessing.get_context("spawn")
    read_end, write_end = context.Pipe(duplex=False)
    with read_end, ProcessPoolExecutor(size, context, _init_worker, (read_end,)) as pool, write_end:
        yield pool


def run_on(
    work: Callable[[Job], Done], jobs: Iterable[Job], processes: int | None
) -> Generator[tuple[Job, Done | Exception], None, None]:
    """Like `run_locally`, but if `processes` is None, run the jobs in turn in this process."""
    if processes is not None:
        yield from run_locally(work, jobs, processes)
        return
    for job in jobs:
        outcome: Done | Exception
        try:
            outcome = work(job)
        except Exception as error:
            outcome = error
        yield job, outcome


def run_locally(
    work: Callable[[Job], Done], jobs: Iterable[Job], size: int
) -> Generator[tuple[Job, Done | Exception], None, None]:
    """Yield each job with its result or exception as it ends. `jobs` is read only as needed."""
    waiting = iter(jobs)
    while True:
        running: dict[Future[Done], Job] = {}
        suspects: list[Job] = []  # the jobs that failed because a worker died and broke the pool
        with _pool(size) as pool:
            while running or not suspects:
                free_workers = 0 if suspects else size - len(running)
                for job in itertools.islice(waiting, free_workers):
                    try:
                        with _sigint_blocked():
                            running[pool.submit(work, job)] = job
                    except BrokenProcessPool:
                        suspects.append(job)
                if not running and not suspects:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    job = running.pop(future)
                    error = future.exception()
                    if isinstance(error, BrokenProcessPool):
                        suspects.append(job)
                    elif error is None:
                        yield job, future.result()
                    else:
                        yield job, error if isinstance(error, Exception) else RunError(repr(error))
        for job in suspects:
            if size > 1:  # any of them may have broken the pool: try each alone
                yield from run_locally(work, [job], 1)
            else:
                yield job, RunError("its process died")
