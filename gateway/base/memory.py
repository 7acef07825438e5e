"""Keeping the daemon's resident memory small."""

from contextlib import suppress

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Asks glibc not to give each thread a heap of its own, which it would never hand back.

    The page's readers and the journal run in threads, and their heaps come to 3 MB. Call this first.
    """
    import ctypes

    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
