"""Write files whole or not at all: a failure or Ctrl-C leaves what was there before.

One run writes to a path at a time. Its lock files exist only while they are held, and the system frees them when their
process dies, so the next run can clear away what a killed one left.
"""

import hashlib
import inspect
import json
import os
import re
import shutil
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from enum import Enum, auto
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from mcp_clearing.errors import InputError

if TYPE_CHECKING:
    from filelock import BaseFileLock


_POLL_SECONDS = 0.01
_WORK_PREFIX = ".mcp-clearing-"
_LEFTOVER = re.compile(rf"{re.escape(_WORK_PREFIX)}(?:[0-9a-f]{{12}}|.+\.lock)")
_TURN_SECONDS = 60.0
"""How long to wait for another run's exchange of files."""
_TIDYING_SECONDS = 0.2
"""A run that clears leftovers away holds a free lock for a moment, which must not refuse another."""
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")

Content = str | bytes
P = ParamSpec("P")
T = TypeVar("T")

_reservations: set[tuple[int, int, Path]] = set()
"""Process, thread and target."""
_held: set[Path] = set()
"""The lock files that this process holds."""


class _LockState(Enum):
    HELD = auto()
    BUSY = auto()
    UNAVAILABLE = auto()
    """The folder cannot be written, or its file system has no locks."""


@contextmanager
def reserved(path: str | PathLike[str] | None) -> Iterator[None]:
    """Keep an output path for this thread, or refuse it if another has it. Clears away what killed runs left."""
    if path is None:
        yield
        return
    with _as_input_error(path):
        target = Path(path).resolve()
    claim = (os.getpid(), threading.get_ident(), target)
    with ExitStack() as stack:
        if claim not in _reservations:
            if _lock_target(target, stack) is _LockState.BUSY:
                raise InputError(f"{path}: another run is writing here; wait for it to end, or choose another name")
            _reservations.add(claim)
            stack.callback(_reservations.discard, claim)
            for folder in (target.parent, target, *_subfolders(target)):
                recover(folder)
        yield


def reserving_out(function: Callable[P, T]) -> Callable[P, T]:
    """The function has its `out` from start to end, so that a second call is refused before it does any work."""

    @wraps(function)
    def call(*arguments: P.args, **named: P.kwargs) -> T:
        with reserved(inspect.signature(function).bind(*arguments, **named).arguments.get("out")):
            return function(*arguments, **named)

    return call


def write_file(path: str | PathLike[str], content: Content) -> None:
    """Create or replace one file. Text is written as UTF-8."""
    with _as_input_error(path):
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with _work_path(target.parent) as draft:
            try:
                _write_through(draft, content)
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)


def write_folder(path: str | PathLike[str], files: Mapping[str, Content], *, remove: Iterable[str] = ()) -> None:
    """Put `files` into a folder, and take the files named in `remove` out, as one change.

    A new folder appears in one rename. In an existing one all else stays untouched, and the last of
    `files` vouches for the rest: it is the first to leave and the last to arrive, so that a reader
    who finds it finds a whole set.
    """
    with reserved(path), _as_input_error(path):
        folder = Path(path).resolve()
        if folder.exists():
            with _turn(folder):
                _clear_leftovers(folder)
                with _work_path(folder) as work:
                    _exchange_files(work, folder, files, remove)
            return
        folder.parent.mkdir(parents=True, exist_ok=True)
        with _work_path(folder.parent) as draft:
            try:
                _fill(draft, files)
                draft.rename(folder)
            finally:
                shutil.rmtree(draft, ignore_errors=True)


def recover(folder: Path) -> None:
    """Remove what killed processes left in a folder, and put back the files that they were replacing."""
    with suppress(OSError):
        is_in_exchange = any(folder.glob(f"{_WORK_PREFIX}*/plan.json"))
        with _turn(folder) if is_in_exchange else nullcontext():
            _clear_leftovers(folder)


def contents(folder: Path) -> list[str]:
    """The names in a folder, apart from our own drafts and the litter of file managers."""
    return sorted(n for n in os.listdir(folder) if not n.startswith(_WORK_PREFIX) and n not in _LITTER)


def check_writable(path: Path) -> None:
    """Raise now what writing at `path` would raise after the work is done."""
    with _as_input_error(path):
        target = path.resolve()
        nearest = next(place for place in (target, *target.parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"{path}: {'this' if nearest == target else nearest} is a file, not a folder")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{path}: no permission to write in {nearest}")


def is_plain_name(name: object) -> bool:
    """Whether this names a file of a folder, and cannot lead out of it."""
    return isinstance(name, str) and name.isprintable() and name[:1] not in ("", ".") and not set(name) & set("/\\:")


def remove_held_files() -> None:
    """For a process that is about to end without unwinding."""
    for path in list(_held):
        _remove(path)


def _lock_target(target: Path, stack: ExitStack) -> _LockState:
    """The lock stands beside the target, which may not exist yet, or inside it where nothing may stand beside."""
    with suppress(OSError):
        for parent in reversed(target.parents):
            if not parent.exists():
                parent.mkdir(exist_ok=True)
                stack.callback(_remove_if_empty, parent)
    name = os.fsencode(target.name)
    label = target.name if len(name) < 200 else hashlib.sha256(name).hexdigest()
    lock = stack.enter_context(_locked(target.parent / f"{_WORK_PREFIX}for-{label}.lock", _TIDYING_SECONDS))
    if lock is _LockState.UNAVAILABLE:
        return stack.enter_context(_locked(target / f"{_WORK_PREFIX}here.lock", _TIDYING_SECONDS))
    return lock


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _subfolders(folder: Path) -> list[Path]:
    with suppress(OSError), os.scandir(folder) as entries:
        return [Path(e) for e in entries if e.is_dir(follow_symlinks=False) and not e.name.startswith(".")]
    return []


def _exchange_files(work: Path, folder: Path, files: Mapping[str, Content], remove: Iterable[str]) -> None:
    names = list(files)
    leaving = [name for name in dict.fromkeys([*reversed(names), *remove]) if os.path.lexists(folder / name)]
    try:
        _fill(work / "new", files)
        (work / "old").mkdir()
        _write_through(work / "plan", json.dumps({"arriving": names, "leaving": leaving}))
        (work / "plan").rename(work / "plan.json")
        for name in leaving:
            (folder / name).rename(work / "old" / name)
        for name in names:
            (work / "new" / name).rename(folder / name)
    finally:
        _wind_up(work, folder)


def _wind_up(work: Path, folder: Path) -> None:
    """Undo an exchange that did not finish, and clear its drafts away. Safe to interrupt and to repeat."""
    if (work / "plan.json").exists():
        plan = json.loads((work / "plan.json").read_text())
        if any((work / "new").iterdir()):
            for name in filter(is_plain_name, plan["arriving"]):
                if not (work / "new" / name).exists():
                    (folder / name).rename(work / "new" / name)
            for name in filter(is_plain_name, reversed(plan["leaving"])):
                if os.path.lexists(work / "old" / name):
                    (work / "old" / name).rename(folder / name)
        (work / "plan.json").unlink()
    shutil.rmtree(work, ignore_errors=True)


def _clear_leftovers(folder: Path) -> None:
    """A draft is locked for as long as its process lives. Where locks do not work, only an exchange is undone."""
    for name in {name.removesuffix(".lock") for name in os.listdir(folder) if _LEFTOVER.fullmatch(name)}:
        work = folder / name
        with _locked(folder / f"{name}.lock") as lock:
            is_dead = lock is _LockState.HELD or (lock is _LockState.UNAVAILABLE and (work / "plan.json").exists())
            if is_dead and _LEFTOVER.fullmatch(name) and not work.is_symlink():
                if work.is_dir():
                    _wind_up(work, folder)
                else:
                    with suppress(OSError):
                        work.unlink()


@contextmanager
def _work_path(parent: Path) -> Iterator[Path]:
    name = f"{_WORK_PREFIX}{uuid.uuid4().hex[:12]}"
    with _locked(parent / f"{name}.lock", _TURN_SECONDS):
        yield parent / name


def _fill(folder: Path, files: Mapping[str, Content]) -> None:
    folder.mkdir(parents=True)
    for name, content in files.items():
        if not is_plain_name(name):
            raise InputError(f"{name!r} is not a plain file name")
        _write_through(folder / name, content)


def _write_through(path: Path, content: Content) -> None:
    """Without the fsync, a power cut could leave an empty file under the final name."""
    with path.open("xb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def _turn(folder: Path) -> AbstractContextManager[_LockState]:
    """Make a reader wait for the exchange that is under way, and a writer for the undoing of one."""
    return _locked(folder / f"{_WORK_PREFIX}turn.lock", _TURN_SECONDS)


@contextmanager
def _as_input_error(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


@contextmanager
def _locked(path: Path, wait: float = 0.0) -> Iterator[_LockState]:
    """Try for `wait` seconds to hold the lock file `path` against other processes and threads."""
    deadline = time.monotonic() + wait
    taken = _take(path)
    while taken is _LockState.BUSY and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        taken = _take(path)
    if isinstance(taken, _LockState):
        yield taken
        return
    _held.add(path)
    try:
        yield _LockState.HELD
    finally:
        _held.discard(path)
        _release(path, taken)


def _take(path: Path) -> "BaseFileLock | _LockState":
    """The lock that is now held, or why there is none."""
    from filelock import FileLock, Timeout  # Here, as it would slow `--help` down.

    # A soft lock would outlive a killed writer. Releases without that fallback ignore the option.
    lock = FileLock(path, blocking=False, fallback_to_soft=False)
    while True:
        # Opened here first, since filelock would create missing folders, and older releases follow a link.
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        except OSError:
            return _LockState.UNAVAILABLE
        try:
            lock.acquire()
            # The last holder may have removed the file since we opened it, and a lock on that one stops nobody.
            if _is_still_at(descriptor, path):
                return lock
            lock.release()
        except Timeout:
            return _LockState.BUSY
        except FileNotFoundError:
            continue
        except (OSError, NotImplementedError):
            _remove(path)
            return _LockState.UNAVAILABLE
        finally:
            os.close(descriptor)


def _is_still_at(descriptor: int, path: Path) -> bool:
    with suppress(OSError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False


def _release(path: Path, lock: "BaseFileLock") -> None:
    """The file goes while it is still locked, so that it is never the next holder's."""
    _remove(path)
    lock.release()
    if sys.platform == "win32":
        _remove(path)  # Windows removes no file that is open, so one that the next holder has opened stays for it.


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
