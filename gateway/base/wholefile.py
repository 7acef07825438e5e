"""Writing a small file whole or not at all."""

import os
import threading
from pathlib import Path

# A cancelled write goes on in its thread, and must not meet the next one.
_WRITING = threading.Lock()


def write_whole(path: Path, content: bytes, mode: int = 0o666) -> None:
    """Replaces the file's content atomically, and returns once it is on disk. Raises OSError."""
    draft = path.with_suffix(".new")
    with _WRITING:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
