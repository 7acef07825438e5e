"""The running gateway, as its front ends see it."""

from typing import Protocol

from gateway.ports.commands import Command
from gateway.ports.status import Chart, LoadStatus, Status


class Household(Protocol):
    def status(self) -> Status:
        """Describes the last decision, and changes nothing.

        It takes some milliseconds of the control loop's thread, so callers should share the result.
        """

    def chart(self) -> Chart:
        """Returns the last day, and what is known of the time ahead."""

    async def execute(self, command: Command) -> LoadStatus:
        """Carries out the command, and returns its load's status once the wish is on disk.

        Raises FieldError if it is refused, and FailureError if it holds but could not be stored.
        """
