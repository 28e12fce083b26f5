"""Time limits. The first Ctrl-C ends the time that is left, so solvers return their best safe point."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real

from gridro.errors import InputError

DEFAULT_TIME_LIMIT = 120.0  # seconds


@dataclass(frozen=True)
class Clock:
    """A deadline on `time.monotonic`. `Clock()` has none."""

    deadline: float = math.inf
    interrupted: threading.Event = field(default_factory=threading.Event)

    @property
    def left(self) -> float:
        """Seconds that remain."""
        return 0.0 if self.interrupted.is_set() else max(self.deadline - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        return self.left <= 0.0

    def part(self, fraction: float = 1.0, most: float = math.inf) -> "Clock":
        """A clock for one step: `fraction` of the time that is left, and at `most` so many seconds."""
        return Clock(time.monotonic() + min(fraction * self.left, most), self.interrupted)


@contextmanager
def time_budget(seconds: float | None) -> Iterator[Clock]:
    """Start a clock that Ctrl-C also runs out. A second Ctrl-C raises KeyboardInterrupt as usual."""
    if seconds is None:
        seconds = DEFAULT_TIME_LIMIT
    if not isinstance(seconds, Real) or not seconds > 0:
        raise InputError(f"The time limit must be a positive number of seconds, not {seconds!r}.")
    clock = Clock(time.monotonic() + seconds)
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield clock
        return

    def interrupt(*_: object) -> None:
        clock.interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield clock
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
