"""The `password` command."""


def password() -> None:
    """Set the page's password."""
    raise NotImplementedError
