"""Locks between processes, which the system releases when one is killed."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from msalign.execution.threads import checkpoint

_POLL_S = 0.02


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait until no other process holds this file, and remove it afterwards.

    Where the file system has no locks, nobody waits.
    """
    while True:
        stream = path.open("ab")
        if _try_lock(stream) is not False and _is_still(stream, path):
            break
        stream.close()
        checkpoint()
        time.sleep(_POLL_S)
    try:
        stream.write(b"held")
        stream.flush()
        yield
    finally:
        if sys.platform == "win32":  # There, an open file cannot be removed.
            stream.close()
        with suppress(OSError):
            path.unlink()
        stream.close()


def was_abandoned(path: Path) -> bool:
    """Whether a process held this file, and ended without removing it."""
    with suppress(OSError), path.open("r+b") as stream:
        return path.stat().st_size > 0 and _try_lock(stream) is True
    return False


def _try_lock(stream: BinaryIO) -> bool | None:
    """None if the file system has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            stream.seek(0)
            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _is_still(stream: BinaryIO, path: Path) -> bool:
    """Its last holder may have removed the file after it was opened here."""
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(stream.fileno()), path.stat())
    return False
