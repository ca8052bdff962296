"""Lock files that exist only while they are held, and that the system frees when their process dies."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path

_POLL_SECONDS = 0.01
_BUSY = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
_held: set[Path] = set()


class Lock(Enum):
    HELD = auto()
    BUSY = auto()
    UNAVAILABLE = auto()
    """The folder cannot be written, or its file system has no locks."""


@contextmanager
def locked(path: Path, wait: float = 0.0) -> Iterator[Lock]:
    """Try for `wait` seconds to hold the lock file `path` against other processes and threads."""
    deadline = time.monotonic() + wait
    while (taken := _take(path)) is Lock.BUSY and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    if isinstance(taken, Lock):
        yield taken
        return
    _held.add(path)
    try:
        yield Lock.HELD
    finally:
        _held.discard(path)
        _release(path, taken)


def remove_held_files() -> None:
    """For a process that is about to end without unwinding."""
    for path in list(_held):
        _remove(path)


def _take(path: Path) -> int | Lock:
    """The descriptor that holds the lock, or why there is none."""
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        except OSError:
            return Lock.UNAVAILABLE
        try:
            _lock(descriptor)
        except OSError as error:
            os.close(descriptor)
            if error.errno in _BUSY:
                return Lock.BUSY
            _remove(path)
            return Lock.UNAVAILABLE
        # The last holder may have removed the file since we opened it, and a lock on that one stops nobody.
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(path: Path, descriptor: int) -> None:
        """Windows removes no file that is open, so one that the next holder has opened stays for it."""
        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        _remove(path)

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(path: Path, descriptor: int) -> None:
        """The file goes while it is still locked, so that it is never the next holder's."""
        _remove(path)
        os.close(descriptor)
