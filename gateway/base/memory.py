"""Keeping the daemon's resident memory small."""

import os
from contextlib import suppress

_M_ARENA_MAX = -8


def skip_pydantic_plugins() -> None:
    """Keeps pydantic from reading the metadata of every installed package in search of plugins."""
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")


def share_one_heap() -> None:
    """Asks glibc not to give each thread a heap of its own, which it would never hand back.

    The page's readers and the journal run in threads, and their heaps come to 3 MB. Call this first.
    """
    import ctypes

    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
