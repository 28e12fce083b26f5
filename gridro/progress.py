"""Progress, on the `gridro` logger at level INFO: counts of work done, and a heartbeat in every silence."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

log = logging.getLogger("gridro")

BEAT_SECONDS = 1.0  # half the longest silence that is promised, since a busy machine wakes a thread late


@dataclass(frozen=True)
class Progress:
    """How far a call has come. Each record of its progress carries one, as `record.progress`."""

    doing: str
    count: tuple[int, int] | None = None  # what is done and what there is to do, while work is counted


@dataclass
class _Call:
    """What a running call has logged, or would have logged."""

    began: float = field(default_factory=time.monotonic)
    last_logged: float = field(default_factory=time.monotonic)
    latest: str = ""
    counted: Progress | None = None
    muted: str | None = None  # what to put before the lines that are held back; None if none are

    @property
    def progress(self) -> Progress:
        if self.counted is None or self.counted.doing == self.latest:
            return self.counted or Progress(self.latest)
        return Progress(f"{self.counted.doing}. {self.latest}", self.counted.count)


class _Running(threading.local):
    call: _Call | None = None


_running = _Running()


@contextmanager
def heartbeat(doing: str) -> Iterator[None]:
    """Log what a call does, and repeat its latest line whenever it falls silent. Also a decorator.

    The beats come from another thread, so they go on during a solver's native code.
    """
    if _running.call is not None or not log.isEnabledFor(logging.INFO):
        log.info("%s", doing)
        yield
        return
    call, ended = _Call(), threading.Event()
    beating = threading.Thread(target=_beat, args=(call, ended), name="gridro heartbeat", daemon=True)
    beating.start()
    try:
        _running.call = call
        log.info("%s", doing)
        yield
    finally:
        _running.call = None
        ended.set()
        beating.join()


@contextmanager
def muted(prefix: str = "") -> Iterator[None]:
    """Hold this thread's lines of progress back. The heartbeat tells the latest, after the prefix."""
    call = _running.call or _Call()
    before, call.muted = call.muted, prefix
    try:
        yield
    finally:
        call.muted = before


def log_count(done: int, total: int, things: str) -> None:
    """Log counted work, such as "3 of 6 rows are done"."""
    counted = Progress(f"{done} of {total} {things} are done", (done, total))
    if (call := _running.call) is not None:
        call.counted = counted if done < total else None
    log.info("%s", counted.doing)


def _beat(call: _Call, ended: threading.Event) -> None:
    while not ended.wait(call.last_logged + BEAT_SECONDS - time.monotonic()):
        if (now := time.monotonic()) >= call.last_logged + BEAT_SECONDS:
            call.last_logged, progress = now, call.progress
            log.info("After %.0f s: %s", now - call.began, progress.doing, extra={"progress": progress})


def _follow(record: logging.LogRecord) -> bool:
    """The logger's filter: it takes down each line of a call's progress, and drops those that are muted."""
    call = _running.call
    if call is None or record.levelno != logging.INFO:
        return True
    call.latest = (call.muted or "") + record.getMessage()
    record.progress = call.progress
    if call.muted is None:
        call.last_logged = time.monotonic()
    return call.muted is None


log.addFilter(_follow)
