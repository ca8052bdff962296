"""Stop promptly on Ctrl-C or SIGTERM, even in the middle of a long call into a solver."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from mcp_clearing.io.atomic import remove_held_files

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SOLVER_SECONDS = 0.3  # How long a solver's call gets to return, so that Python's handler can run.
_CLEAN_UP_SECONDS = 10.0
_ECHO_SECONDS = 0.5  # A second Ctrl-C within this time is taken for the first one again.
_SHOW_CURSOR = "\x1b[?25h\n"
_received: list[int] = []
_has_result = threading.Event()


def stop_on_signals() -> None:
    """The first signal raises KeyboardInterrupt. Later ones are ignored, so that cleaning up can finish."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()


@contextmanager
def finishing_on_ctrl_c() -> Iterator[Callable[[], None]]:
    """After a call of what this gives, Ctrl-C leaves time to finish with the best result. A second one does not."""
    try:
        yield _has_result.set
    finally:
        if not _received:
            _has_result.clear()


def signal_status() -> int | None:
    """The exit status that is due, if a signal has come."""
    return 128 + _received[0] if _received else None


def _interrupt(number: int, _frame: object) -> None:
    if not _received:
        _received.append(number)
        raise KeyboardInterrupt


def _watch(reader: socket.socket) -> None:
    """Python runs a handler only between calls, and one factorisation of a huge model can take long."""
    number = _next_signal(reader)
    finishing = number == signal.SIGINT and _has_result.is_set()
    if finishing:
        with suppress(OSError):
            os.write(2, b"Stopping with the best result so far. Press Ctrl-C again to quit without it.\n")
        # A launcher may pass on the signal that the terminal has sent already.
        echo_ends = time.monotonic() + _ECHO_SECONDS
        number = _next_signal(reader)
        while number == signal.SIGINT and time.monotonic() < echo_ends:
            number = _next_signal(reader)
    time.sleep(_SOLVER_SECONDS)
    if (_received and not finishing) or _is_writing():
        time.sleep(_CLEAN_UP_SECONDS)
    with suppress(OSError):
        os.write(2, f"{_SHOW_CURSOR if os.isatty(2) else ''}Interrupted.\n".encode())
    remove_held_files()
    os._exit(128 + number)


def _next_signal(reader: socket.socket) -> int:
    while True:
        number = reader.recv(1)[0]
        if number in _SIGNALS:
            return number


def _is_writing() -> bool:
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    return frame is not None and frame.f_globals.get("__name__") == "mcp_clearing.io.atomic"
