"""Runs jobs on a Dask cluster, and says in plain words what is wrong with one."""

import contextlib
import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from importlib import metadata
from typing import Any

from emulator.errors import InputError, RunError
from emulator.studies.workers import Done, Job

_CONNECT_S = 15
_FIRST_WORKER_S = 10
_POLL_S = 0.1
_POLLS_PER_WORKER_CHECK = 20
_MOST_FAULTS_LISTED = 5


def run_on_cluster(
    work: Callable[[Job, Any], Done],
    jobs: Iterable[Job],
    shared: object,
    address: str,
    warn: Callable[[str], None],
) -> Generator[tuple[Job, Done | Exception], None, None]:
    """Yield each job with its result or exception. `work` also gets `shared`, sent only once."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; install it with: pip install ".[cluster]"'
        ) from None
    lost = RunError(f"lost the scheduler at {address}; give the same command again to resume")
    with _quietly(), _connect(address) as client:
        try:
            _check(client, warn)
            # `shared` is a task, not scattered data, so that it is remade if its worker dies.
            common = client.submit(_same, shared, pure=False)
            running = {client.submit(work, job, common, pure=False): job for job in jobs}
            finished = distributed.as_completed(list(running), loop=client.loop)
            while running:
                future = _next_finished(client, finished, warn)
                error = future.exception()
                yield running.pop(future), future.result() if error is None else error
        except (OSError, CancelledError, distributed.client.ClosedClientError):
            raise lost from None


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Silence the traceback that Dask logs for each broken connection; we report it ourselves."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    with contextlib.ExitStack() as stack:
        for logger in loggers:
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


def _connect(address: str) -> Any:
    import distributed

    try:
        return distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach {address}: {error}") from None


def _check(client: Any, warn: Callable[[str], None]) -> None:
    """Refuse a cluster that has no workers, or that lacks this version of jamlink anywhere."""
    if not client.nthreads():
        warn(f"the cluster has no workers; waiting up to {_FIRST_WORKER_S} s for one")
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            start = f"dask worker {client.scheduler.address}"
            raise InputError(f"--scheduler: it has no workers; start some with `{start}`") from None
    # `metadata.version` is in the standard library, so it runs even where jamlink is missing.
    found = client.run(metadata.version, "jamlink", on_error="return")
    found = {f"worker {name}": version for name, version in found.items()}
    try:
        found["the scheduler"] = client.run_on_scheduler(metadata.version, "jamlink")
    except metadata.PackageNotFoundError as error:
        found["the scheduler"] = error
    ours = metadata.version("jamlink")
    faults = []
    for name, version in found.items():
        if not isinstance(version, str):
            faults.append(f"{name} has no jamlink")
        elif version != ours:
            faults.append(f"{name} has jamlink {version}")
    if faults:
        listed = ", ".join(faults[:_MOST_FAULTS_LISTED])
        if len(faults) > _MOST_FAULTS_LISTED:
            listed += ", and more"
        remedy = f"install jamlink {ours} on the scheduler and on every worker"
        raise InputError(f"--scheduler: {listed}; {remedy}")


def _next_finished(client: Any, finished: Any, warn: Callable[[str], None]) -> Any:
    polls = 0
    warned = False
    while not finished.has_ready():
        time.sleep(_POLL_S)
        if client.status != "running":
            raise ConnectionError
        polls += 1
        if polls % _POLLS_PER_WORKER_CHECK == 0 and not warned and not client.nthreads():
            warned = True
            warn("the cluster has lost all its workers; waiting for one to join")
    return next(finished)


def _same(value: object) -> object:
    return value
