"""Keeping the daemon's resident memory small."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from types import ModuleType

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


@contextmanager
def without_http_client() -> Iterator[None]:
    """Keeps paho-mqtt, if it is imported in this block, from loading Python's HTTP client.

    It uses that only to look for a proxy, and only where PySocks is installed.
    """
    is_unused = "urllib.request" not in sys.modules and find_spec("socks") is None
    if is_unused:
        sys.modules["urllib.request"] = ModuleType("urllib.request")
    try:
        yield
    finally:
        if is_unused:
            del sys.modules["urllib.request"]
