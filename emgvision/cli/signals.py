"""Turns each way in which the system ends a stream into a request to end, so that the sinks get their last stop."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK", "SIGTSTP")
_CLOSE_EVENTS = (2, 5, 6)  # Windows' CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT
_CLOSE_WITHIN_S = 4.5  # Windows kills the process after 5 s
_HANDLERS: list[object] = []  # Windows may call one for as long as the process lives


@contextlib.contextmanager
def ending_by(request: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """Give a function that begins to call `request` for a signal, and on Windows when the console is closed."""
    has_ended = threading.Event()

    def begin() -> None:
        for name in _SIGNALS:
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), lambda *_: request())
        if sys.platform == "win32":  # after the C library's own, since the newest handler is called first
            import ctypes

            _HANDLERS.append(ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(close_handler(request, has_ended)))
            ctypes.windll.kernel32.SetConsoleCtrlHandler(_HANDLERS[-1], True)

    try:
        yield begin
    finally:
        has_ended.set()


def close_handler(request: Callable[[], None], has_ended: threading.Event) -> Callable[[int], bool]:
    """Windows kills the process as soon as its handler returns, so this one waits until the stream `has_ended`."""

    def handle(event: int) -> bool:
        if event not in _CLOSE_EVENTS:
            return False
        request()
        has_ended.wait(_CLOSE_WITHIN_S)
        return True

    return handle
