import asyncio
from contextlib import suppress

import pytest

from gateway.base.tasks import running


async def swallows_two_cancellations():
    for _ in range(2):
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
    await asyncio.Event().wait()


async def test_a_swallowed_cancellation_holds_up_no_stop_however_deep():
    async def link():
        async with running(swallows_two_cancellations()):
            await asyncio.Event().wait()

    async with running(link()):
        await asyncio.sleep(0.01)
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_a_job_that_fails_ends_the_block_with_its_own_error():
    async def fails():
        raise KeyError

    with pytest.raises(KeyError):
        async with running(fails(), swallows_two_cancellations()):
            await asyncio.Event().wait()
