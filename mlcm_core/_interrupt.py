"""Making Ctrl-C end a command even where Python cannot act on it."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_GRACE = 2.0  # seconds in which the command may end in the ordinary way


@contextmanager
def forced_exit(message: str, status: int) -> Iterator[None]:
    """End the process if the block is still running shortly after Ctrl-C.

    Python acts on a signal only when a call into numba's compiler or a MIP solver has returned,
    which can take minutes. Files are replaced whole, so no exit leaves half of one.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    signals, sender = socket.socketpair()  # Python writes each signal's number here at once
    ended = threading.Event()

    def watch() -> None:
        with signals:
            while number := signals.recv(1):
                if number[0] == signal.SIGINT and not ended.wait(_GRACE):
                    try:
                        print(f"\n{message}", file=sys.stderr, flush=True)
                    finally:
                        os._exit(status)

    with sender:
        sender.setblocking(False)
        before = signal.set_wakeup_fd(sender.fileno())
        try:
            threading.Thread(target=watch, daemon=True).start()
            yield
        finally:
            ended.set()
            signal.set_wakeup_fd(before)
