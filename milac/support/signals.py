"""Ctrl-C and SIGTERM end a run at once, and never as a success."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

RETRY_SECONDS = 0.05


class Stopped(SystemExit):
    """A signal ended the run. The exit status is the shell's: 128 + the signal's number."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.signal = signal.Signals(number)


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Raise `Stopped` on SIGINT or SIGTERM, whatever a library makes of it on the way out."""
    if threading.current_thread() is not threading.main_thread():
        yield  # no other thread is told of signals
        return
    received: list[int] = []
    report_unraisable = sys.unraisablehook

    def stop(number: int, _: object) -> None:
        received.append(number)
        raise Stopped(number)

    def raise_again(dropped: Any) -> None:
        """Python drops what is raised in a finaliser or in a callback from C, such as LLVM's."""
        if isinstance(dropped.exc_value, Stopped):
            threading.Timer(RETRY_SECONDS, signal.raise_signal, [dropped.exc_value.signal]).start()
        else:
            report_unraisable(dropped)

    before = {
        number: signal.signal(number, stop)
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    sys.unraisablehook = raise_again
    try:
        yield
    finally:
        sys.unraisablehook = report_unraisable
        for number, handler in before.items():
            signal.signal(number, handler)
        if received:
            raise Stopped(received[0]) from None
