"""Lets trio and asyncio await the launcher's blocking calls."""

import contextlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


async def in_thread(function: Callable[[], T], on_cancel: Callable[[], None]) -> T:
    """Call a blocking function on another thread.

    A cancellation calls `on_cancel`, which must make the function end soon, and waits for that.
    It then takes the place of whatever the function returned or raised.
    """
    import trio  # late: the launcher itself needs no event loop

    # A shared pool could be filled by long waits, and so keep a link from being stopped.
    executor = ThreadPoolExecutor(1, "jamlink")
    future = executor.submit(function)
    executor.shutdown(wait=False)
    wait = _wait_under_trio if trio.lowlevel.in_trio_task() else _wait_under_asyncio
    await wait(future, on_cancel)
    return future.result()


async def _wait_under_trio(future: Future[T], on_cancel: Callable[[], None]) -> None:
    import trio

    done = trio.Event()
    token = trio.lowlevel.current_trio_token()
    future.add_done_callback(lambda _: token.run_sync_soon(done.set))
    try:
        await done.wait()
    except BaseException:
        on_cancel()
        with trio.CancelScope(shield=True):
            await done.wait()
        raise


async def _wait_under_asyncio(future: Future[T], on_cancel: Callable[[], None]) -> None:
    import asyncio

    done = asyncio.Event()
    loop = asyncio.get_running_loop()
    future.add_done_callback(lambda _: loop.call_soon_threadsafe(done.set))
    try:
        await done.wait()
    except asyncio.CancelledError:
        on_cancel()
        while not done.is_set():  # asyncio has no shield against further cancellations
            with contextlib.suppress(asyncio.CancelledError):
                await done.wait()
        raise
