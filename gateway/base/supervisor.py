"""Keeping a fault in one part of the daemon from reaching the others."""

import asyncio
from collections.abc import Awaitable, Callable

from gateway.base.errors import FailureError
from gateway.base.logs import log

_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 30.0
# A part that has run for this long since its last fault counts as mended.
_MENDED_AFTER_S = 10.0

Job = Callable[[], Awaitable[None]]
# Is told what has gone wrong, or None once the part is mended.
OnFault = Callable[[str | None], None]


async def supervise(part: str, job: Job, on_fault: OnFault) -> None:
    """Runs `job` until it returns or is cancelled. Whenever it raises, it is started again after a pause.

    The pause doubles from 1 s to 30 s while the part keeps failing. A fault that repeats is logged once.
    """
    problem: str | None = None
    retry_s = _FIRST_RETRY_S

    def note_mended() -> None:
        nonlocal problem, retry_s
        if problem:
            log.info("a part recovered", part=part)
            on_fault(None)
        problem = None
        retry_s = _FIRST_RETRY_S

    while True:
        timer = asyncio.get_running_loop().call_later(_MENDED_AFTER_S, note_mended) if problem else None
        try:
            await fail_if_cancelled_from_within(job)
        except Exception as error:
            if describe_fault(error) != problem:
                _log_fault(part, error)
            problem = describe_fault(error)
            on_fault(problem)
        else:
            note_mended()
            return
        finally:
            if timer:
                timer.cancel()
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError  # an error in its clean-up has taken the place of the cancellation
        await asyncio.sleep(retry_s)
        retry_s = min(2 * retry_s, _LONGEST_RETRY_S)


async def fail_if_cancelled_from_within(job: Job) -> None:
    """Runs the job. If a cancellation comes out of it that nobody asked of its task, that is a fault.

    A library may cancel a future that the job is waiting for, and the job would then end without a trace.
    """
    try:
        await job()
    except asyncio.CancelledError as cancelled:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise RuntimeError("something that it waited for was cancelled") from cancelled


def describe_fault(error: BaseException) -> str:
    """Returns one line for `status`. A FailureError is already worded for the user."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, FailureError):
        return str(error)
    return f"{type(error).__name__}: {error}"[:200].removesuffix(": ")


def _log_fault(part: str, error: Exception) -> None:
    is_expected = isinstance(error, FailureError)
    log.error(
        "a part failed, and is tried again", part=part, cause=describe_fault(error), exc_info=not is_expected
    )


class Faults:
    """The parts that are failing now, each with its problem."""

    def __init__(self) -> None:
        self.by_part: dict[str, str] = {}

    def note(self, part: str, problem: str | None) -> None:
        if problem is None:
            self.by_part.pop(part, None)
        else:
            self.by_part[part] = problem

    async def supervise(self, part: str, job: Job) -> None:
        """Supervises that part, and lists it here while it fails."""
        try:
            await supervise(part, job, lambda problem: self.note(part, problem))
        finally:
            self.note(part, None)
