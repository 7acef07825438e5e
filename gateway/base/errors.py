"""The two ways in which a command ends badly. Their text is written for the user."""

from collections.abc import Iterator
from contextlib import contextmanager


class BadInputError(Exception):
    """A file, flag or request is wrong. Exit status 2."""


class FailureError(Exception):
    """The input was fine, but the job could not be done. Exit status 1."""


class FieldError(BadInputError, ValueError):
    """One field of a request is wrong. A front end may word the problem in its own way, by its `code`.

    `params` has the numbers that such a wording needs.
    """

    def __init__(self, field: str, problem: str, code: str | None = None, **params: float) -> None:
        super().__init__(problem)
        self.field = field
        self.code = code
        self.params = params


@contextmanager
def naming(field: str) -> Iterator[None]:
    """A ValueError in the block is that field's, unless it names another."""
    try:
        yield
    except FieldError:
        raise
    except ValueError as error:
        raise FieldError(field, str(error)) from None
