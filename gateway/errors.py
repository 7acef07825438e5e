"""The two ways in which a command ends badly. Their text is written for the user."""


class BadInputError(Exception):
    """A file, flag or request is wrong. Exit status 2."""


class FailureError(Exception):
    """The input was fine, but the job could not be done. Exit status 1."""
