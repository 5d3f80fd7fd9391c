"""Ctrl-C and SIGTERM: the first stops a run cleanly, the second at once."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


class Interrupts:
    """The first signal goes to `on_first` once there is one. Any other raises KeyboardInterrupt."""

    def __init__(self) -> None:
        self.on_first: Callable[[], None] | None = None

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Take the signals, where Python allows it, and give them back afterwards."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        stop_cleanly, self.on_first = self.on_first, None
        if stop_cleanly is None:
            raise KeyboardInterrupt
        stop_cleanly()
