"""Holding signals back, so that the stop button cannot cut a step in two."""

import signal
import threading
from typing import Any, Self

_HELD = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM, signal.SIGUSR1, signal.SIGUSR2)


class HeldSignals:
    """Within its `with` block, Python's signal handlers run only when `deliver` is called, and at the end."""

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._waiting: list[tuple[int, Any]] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other thread is ever interrupted
            for number in _HELD:
                if callable(handler := signal.getsignal(number)):
                    self._handlers[number] = handler
                    signal.signal(number, self._hold)
        return self

    def _hold(self, number: int, frame: Any) -> None:
        self._waiting.append((number, frame))

    def deliver(self) -> None:
        """Run the handlers of the signals that have come."""
        waiting, self._waiting = self._waiting, []
        for number, frame in waiting:
            self._handlers[number](number, frame)

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            if signal.getsignal(number) == self._hold:  # a handler may have put another in its place
                signal.signal(number, handler)
        self.deliver()
