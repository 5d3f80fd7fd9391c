"""Ctrl-C and SIGTERM: the first stops a run cleanly, the second at once."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupts:
    """The first signal goes to `on_first` once there is one. Any other raises KeyboardInterrupt."""

    def __init__(self) -> None:
        self.on_first: Callable[[], None] | None = None

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Install the handlers, if this is the main thread, and restore the old ones afterwards."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.signal(number, self._handle) for number in _SIGNALS}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def stop_at_once(self) -> None:
        """From another thread: act as the second signal does, if the handlers are installed."""
        main = threading.main_thread().ident
        if main is not None and signal.getsignal(signal.SIGINT) == self._handle:
            self.on_first = None
            signal.pthread_kill(main, signal.SIGINT)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        stop_cleanly, self.on_first = self.on_first, None
        if stop_cleanly is None:
            raise KeyboardInterrupt
        stop_cleanly()


class _ForkHandlers(threading.local):
    """Gives a forked child, such as a worker of an objective's process pool, signal handlers of its own.

    The signals are blocked during the fork, since Python drops any that reach a child while it starts.
    """

    mask: set[int] | None = None

    def before(self) -> None:
        if isinstance(getattr(signal.getsignal(signal.SIGTERM), "__self__", None), Interrupts):
            self.mask = set(signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS))

    def in_child(self) -> None:
        if self.mask is not None:
            # A pool ends its workers with SIGTERM.
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            # The first Ctrl-C reaches the whole process group, and is to let the call finish.
            signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, signal.default_int_handler))
        self.unblock()

    def unblock(self) -> None:
        mask, self.mask = self.mask, None
        if mask is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


_fork_handlers = _ForkHandlers()
os.register_at_fork(
    before=_fork_handlers.before,
    after_in_parent=_fork_handlers.unblock,
    after_in_child=_fork_handlers.in_child,
)
