"""A blocking call that is awaited has always ended by the time that a cancellation has."""

import asyncio
import threading

from emulator.runs.threaded import in_thread


def test_under_asyncio_however_often_it_is_cancelled():
    may_end, cancellations = threading.Event(), []

    async def main():
        task = asyncio.create_task(in_thread(may_end.wait, lambda: cancellations.append(1)))
        try:
            for _ in range(10):
                await asyncio.sleep(0)
                task.cancel()
            assert (task.done(), cancellations) == (False, [1])
        finally:
            may_end.set()
        await asyncio.wait([task])
        return task.cancelled()

    assert asyncio.run(main())
