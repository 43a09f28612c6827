"""numba's cache, made safe for a gateway that loses power and has a read-only disk.

On its own numba fails at import when no cache folder is writable, fails for ever on a damaged
file, runs damaged machine code, and misses an edit to a kernel or a constant in another file.
Here each of those costs one compilation at most. numba's `cache=True` also imports the whole
compiler to load machine code, which costs each worker about 0.6 CPU-seconds and 22 MB.

None of this can be had through numba's public interface, so the classes below extend private ones.
pyproject.toml therefore allows only the tested numba: run tests/models/kernels to raise the bound.
"""

import hashlib
import os
import pickle
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import caching, serialize
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys


def attach_cache(dispatcher: Any) -> None:
    """Cache this kernel if anywhere can hold it; if not, it is compiled in each process."""
    # The classes below lean on numba's internals: should those change, only the cache is lost.
    with suppress(Exception):
        dispatcher._cache = _Cache(dispatcher.py_func)


class _TemporaryLocator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """The last resort: a folder of this user's own among the temporary files."""

    def get_cache_path(self) -> str:
        return str(_temporary_root() / self.get_suitable_cache_subpath(self._py_file))

    def ensure_cache_path(self) -> None:
        root = _temporary_root()
        root.mkdir(mode=0o700, exist_ok=True)
        found = root.lstat()
        # The files are pickles, so whoever can write there can run code as this user.
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
            raise PermissionError(f"{root} is not private")
        super().ensure_cache_path()


def _temporary_root() -> Path:
    return Path(tempfile.gettempdir()) / f"fadewatch-kernels-{os.getuid()}"


class _Locators(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _TemporaryLocator)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Locators

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole compiler. Machine code needs only the runtime.
        try:
            rtsys.initialize(context)
            key = self._key(signature, context.codegen())
            entry = self._cache_file.load(key)
            if entry is not None and entry[0] == _checksum(key, entry[1]):
                return self._impl.rebuild(context, pickle.loads(entry[1]))
        except Exception:
            with suppress(OSError):
                self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if self._impl.check_cachable(result):
                key = self._key(signature, result.codegen)
                # The last part lists the callees' modules, whose import costs 5 MB and 0.1 s.
                # Only code that touches Python objects would use them.
                body = serialize.dumps((*self._impl.reduce(result)[:-1], ()))
                self._cache_file.save(key, (_checksum(key, body), body))

    def _key(self, signature: Any, codegen: Any) -> str:
        return repr((signature, codegen.magic_tuple(), _digest(self._py_func)))


def _checksum(key: str, body: bytes) -> bytes:
    return hashlib.sha256(key.encode() + body).digest()


@cache
def _digest(function: FunctionType) -> str:
    """Of a kernel's file, the constants compiled into it, and the kernels that it calls."""
    digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
    names, scope = function.__code__.co_names, function.__globals__
    modules = [vars(scope[name]) for name in names if isinstance(scope.get(name), ModuleType)]
    for value in (each.get(name) for each in (scope, *modules) for name in names):
        if isinstance(value, Dispatcher) and value.py_func is not function:
            digest.update(_digest(value.py_func).encode())
        elif isinstance(value, np.ndarray):
            digest.update(value.tobytes())
        elif isinstance(value, int | float | tuple):
            digest.update(repr(value).encode())
    return digest.hexdigest()
