"""Background tasks that last as long as a block."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any


@asynccontextmanager
async def running(*jobs: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """A job that fails ends the block and the other jobs; a lone error comes out as itself."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            try:
                yield
            finally:
                await stop(*tasks)
    except ExceptionGroup as failures:
        if len(failures.exceptions) == 1:
            raise failures.exceptions[0] from failures.exceptions[0].__cause__
        raise


async def stop(*tasks: asyncio.Task[None]) -> None:
    """Cancels the tasks, and waits until they have ended.

    Before Python 3.12 a library's `wait_for` can swallow a cancellation, so it is repeated.
    """
    interruption = None
    while pending := [task for task in tasks if task.cancel()]:
        try:
            await asyncio.wait(pending, timeout=0.5)
        except asyncio.CancelledError as cancelled:
            interruption = cancelled
    if interruption:
        raise interruption
