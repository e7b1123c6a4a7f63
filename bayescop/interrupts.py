"""Make Ctrl-C stop the work, although libraries catch it and threads never get it."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 0.05
"""In seconds: time for a callback that lost an interrupt to return."""
_worker = threading.local()


@contextmanager
def watching() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C sets, even if the code in the block catches it.

    An error that follows an interrupt is its consequence, and becomes a KeyboardInterrupt. One
    that is lost in a callback from C, as while Numba compiles, is sent again.
    """
    pressed, handler, hook = threading.Event(), signal.getsignal(signal.SIGINT), sys.unraisablehook
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield pressed
        return
    again = threading.Timer(_DELAY, _thread.interrupt_main)

    def notice(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except KeyboardInterrupt:
            pressed.set()
            raise

    def resend(lost: Any) -> None:
        nonlocal again
        if lost.exc_type is not KeyboardInterrupt:
            return hook(lost)
        again.cancel()
        again = threading.Timer(_DELAY, _thread.interrupt_main)
        again.start()

    signal.signal(signal.SIGINT, notice)
    sys.unraisablehook = resend
    try:
        yield pressed
    except Exception:
        if pressed.is_set():
            raise KeyboardInterrupt from None
        raise
    finally:
        again.cancel()
        sys.unraisablehook = hook
        signal.signal(signal.SIGINT, handler)


def obey(cancelled: threading.Event) -> None:
    """Let this event stop the current thread, at its next `stop_if_cancelled`."""
    _worker.cancelled = cancelled


def stop_if_cancelled() -> None:
    if (cancelled := getattr(_worker, "cancelled", None)) and cancelled.is_set():
        raise KeyboardInterrupt
