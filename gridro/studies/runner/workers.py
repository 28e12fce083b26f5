"""Solve rows in this process, in local processes, or on a Dask cluster. Each comes back as it ends."""

import logging
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from gridro.api.result.document import versions
from gridro.clock import on_ctrl_c
from gridro.errors import InputError, some

log = logging.getLogger("gridro")

Item = TypeVar("Item")
Value = TypeVar("Value")

DIED = "Its worker process died, perhaps for lack of memory."
_CONNECT_SECONDS = 10
# HiGHS redirects stdout and BLAS has one thread count, so a worker's threads take turns.
_TURN = threading.Lock()


def run(
    work: Callable[[Item], Value], items: Sequence[Item], jobs: int = 1, scheduler: str | None = None
) -> Generator[tuple[Item, Value | str], None, None]:
    """Each item with its value, or with `DIED`, in any order. Closing the generator stops the work."""
    if scheduler is not None and items:
        yield from _on_cluster(work, items, scheduler)
    elif min(jobs, len(items)) > 1:
        yield from _in_processes(work, items, min(jobs, len(items)))
    else:
        for item in items:
            with _interruptible():
                done = _one(work, item)
            yield done


def _one(work: Callable[[Item], Value], item: Item) -> tuple[Item, Value]:
    with _TURN, threadpool_limits(1):
        return item, work(item)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Ctrl-C stops the study. A solve alone would return its best so far, which must not pass as finished."""
    pressed = threading.Event()

    def stop() -> None:
        pressed.set()
        raise KeyboardInterrupt

    try:
        with on_ctrl_c(stop):
            yield
    finally:
        if pressed.is_set():  # a solver may have caught the exception, or turned it into another
            raise KeyboardInterrupt


def _in_processes(
    work: Callable[[Item], Value], items: Sequence[Item], jobs: int
) -> Iterator[tuple[Item, Value | str]]:
    """loky starts clean processes and does not import the caller's script, so that needs no main guard.

    One process's death ends them all. The first item that is left then runs alone, to see if it was at fault.
    """
    from joblib import Parallel, delayed, parallel_config

    left, alone = list(items), False
    while left:
        with parallel_config("loky", inner_max_num_threads=1, initializer=_follow, initargs=(os.getpid(),)):
            parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        try:
            for item, value in parallel(delayed(_one)(work, item) for item in left[: 1 if alone else None]):
                left.remove(item)
                yield item, value
        except BrokenExecutor:
            if alone:
                yield left.pop(0), DIED
        alone = not alone


def _follow(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end if the parent is killed."""

    def watch() -> None:
        while os.getppid() == first:
            time.sleep(0.5)
        os._exit(1)

    first = parent if os.name == "posix" else os.getppid()  # on Windows a launcher may stand between
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    work: Callable[[Item], Value], items: Sequence[Item], address: str
) -> Iterator[tuple[Item, Value]]:
    with _client(address) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            log.warning("The Dask cluster has no workers yet. Start some with: dask worker %s", address)
        # A task, unlike scattered data, can be run again when the worker that held its result dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(pickle.loads, pickle.dumps(work), pure=False)
        futures = [client.submit(partial(_remote, item, versions()), sent, pure=False) for item in items]
        try:
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
        except ImportError as error:
            raise InputError(f"A Dask worker cannot run gridro ({error}). Install it on each.") from None
        except KilledWorker:
            raise InputError(
                "Dask workers keep dying on one point. Check their memory, and that each has gridro."
            ) from None
        except (CancelledError, OSError) as error:
            raise InputError(f"The Dask scheduler at {address} was lost ({error}). Run again.") from None


def _client(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'gridro[dask]'") from None
    try:
        resolve_address(address)  # a Client that fails on the address itself hangs when it is collected
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give its address, such as tcp://127.0.0.1:8786."
        ) from None


def _remote(item: Item, expected: dict[str, str], work: Callable[[Item], Value]) -> tuple[Item, Value]:
    """Saved points carry the caller's versions, so a worker must have the same."""
    own = versions()
    if differing := [name for name in expected if name != "python" and own.get(name) != expected[name]]:
        found = some(f"{name} {own.get(name)} for {expected[name]}" for name in differing)
        raise InputError(f"A Dask worker has other versions than this process: {found}. Install the same.")
    return _one(work, item)
