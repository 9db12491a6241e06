"""A limit on time for symbolic work, which can otherwise run for ever."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class _Expired(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def within(seconds: float, work: Callable[[], T]) -> T | None:
    """The result of `work`, or None if it takes longer. Unlike an alarm, it suits any thread."""
    worker = ctypes.c_ulong(threading.get_ident())
    finished, expired, guard = threading.Event(), threading.Event(), threading.Lock()
    raise_in_worker = ctypes.pythonapi.PyThreadState_SetAsyncExc

    def watch() -> None:
        wait = seconds
        while not finished.wait(wait):
            with guard:
                if not finished.is_set():
                    expired.set()
                    raise_in_worker(worker, ctypes.py_object(_Expired))
            wait = 0.5  # again, in case a bare `except` swallowed it

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            with guard:
                finished.set()
    except _Expired:
        finished.set()
        return None
    except Exception:
        # mpmath's comparisons catch everything, and turn the interruption into a TypeError.
        if expired.is_set():
            return None
        raise
