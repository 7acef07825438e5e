import asyncio

import pytest

from gateway.base.errors import FailureError
from gateway.base.supervisor import Faults, supervise
from gateway.base.tasks import running
from testkit.virtual_time import on_virtual_time


def test_the_pause_doubles_and_a_fault_that_repeats_is_logged_once(log_file):
    async def scene():
        starts, faults = [], Faults()

        async def job():
            starts.append(asyncio.get_running_loop().time())
            if len(starts) < 8:
                raise ZeroDivisionError("oops")
            await asyncio.sleep(1000)

        async with running(faults.supervise("part", job)):
            await asyncio.sleep(95)
            assert starts == pytest.approx([0, 1, 3, 7, 15, 31, 61, 91])
            assert faults.by_part == {"part": "ZeroDivisionError: oops"}
            await asyncio.sleep(10)
            assert faults.by_part == {}

    on_virtual_time(scene())
    assert [log_file.read_text().count(words) for words in ("a part failed", "a part recovered")] == [1, 1]


async def test_an_error_in_a_clean_up_does_not_outlast_a_stop():
    async def job():
        try:
            await asyncio.Event().wait()
        finally:
            raise FailureError("it cannot be closed")

    told = []
    task = asyncio.create_task(supervise("part", job, told.append))
    await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    assert (task.cancelled(), told) == (True, ["it cannot be closed"])
