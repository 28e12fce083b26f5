"""Numba's cache of compiled code on disk, as a speed-up that can never end a run.

Numba's own raises on a full disk or a damaged file, and would run damaged machine code.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


def cached(kernel: Any) -> Any:
    """Give a Numba function a cache, if any folder for one can be written."""
    with suppress(RuntimeError, OSError):
        kernel._cache = _OptionalCache(kernel.py_func)
    return kernel


class _OptionalCache(FunctionCache):
    def __init__(self, function: Callable[..., None]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()  # so that the code that is now compiled can be saved
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(Exception):  # saving reads the index, which may still be damaged
            super().save_overload(signature, code)


class _CheckedFiles:
    """Saves code with a checksum. That covers the source too, since a failed save leaves older code there."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, code: Any) -> None:
        pickled = dumps(code)
        self._files.save(key, (self._checksum(key, pickled), pickled))

    def load(self, key: Any) -> Any:
        checksum, pickled = self._files.load(key) or (None, b"")
        return pickle.loads(pickled) if checksum == self._checksum(key, pickled) else None

    def _checksum(self, key: Any, pickled: bytes) -> bytes:
        return hashlib.sha256(repr((key, self._files._source_stamp)).encode() + pickled).digest()
