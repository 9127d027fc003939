"""Compiled kernels on disk: what they are keyed on, and the folders that may hold them."""

import contextlib
import hashlib
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache

_COMPILED_IMPORT = r"^from ((?:classical|unfold)[\w.]*\.(?:kernels|vector)[\w.]*) import (\w*)"


def _compiled_modules(name: str, found: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """The module `name`, and those with compiled code that it imports from, at any remove."""
    if name not in found:
        found[name] = module = sys.modules[name]
        source = Path(module.__file__ or "").read_text("utf-8")
        for package, member in re.findall(_COMPILED_IMPORT, source, re.M):
            submodule = f"{package}.{member}"
            _compiled_modules(submodule if submodule in sys.modules else package, found)
    return found


def _digest(name: str) -> str:
    """Of all that a kernel in the module `name` is made from: compiled code, and its constants."""
    digest = hashlib.sha256()
    for _, module in sorted(_compiled_modules(name, {}).items()):
        digest.update(Path(module.__file__ or "").read_bytes())
        for key, value in vars(module).items():
            if key.isupper() and isinstance(value, int | float | tuple | np.ndarray):
                digest.update(f"{key}={value!r}".encode())
    return digest.hexdigest()


class _ReadOnly:
    """Makes one of Numba's locators take just the folder that it would pass over."""

    def ensure_cache_path(self: Any) -> None:
        if Path(folder := self.get_cache_path()).is_dir():
            try:
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                return
        raise OSError(f"{folder} is no read-only folder")


class _WholeSourceCache(FunctionCache):
    """Numba's cache watches one file, and would serve stale code after an edit to a subroutine."""

    def __init__(self, function: Callable[..., Any], digest: str, locator: Any = None) -> None:
        """In the first folder that can be written, or in the read-only one of `locator`."""
        if locator:
            places = {"_locator_classes": [type("Reader", (_ReadOnly, locator), {})]}
            self._impl_class = type("Reading", (CompileResultCacheImpl,), places)  # type: ignore[assignment]
        super().__init__(function)
        self._digest = digest

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), self._digest)


class KernelCache(NullCache):
    """It also reads from the folders that Numba skips because it cannot write to them."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._digest = function, _digest(function.__module__)
        self.writable: _WholeSourceCache | None = None
        with contextlib.suppress(RuntimeError):
            self.writable = _WholeSourceCache(function, self._digest)

    def _readable(self) -> Iterator[_WholeSourceCache]:
        yield from filter(None, [self.writable])
        for locator in CompileResultCacheImpl._locator_classes:
            with contextlib.suppress(RuntimeError):  # it has no such folder for this function
                yield _WholeSourceCache(self._function, self._digest, locator)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for cache in self._readable():
            with contextlib.suppress(OSError):
                if (found := cache.load_overload(sig, target_context)) is not None:
                    return found
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self.writable:
            self.writable.save_overload(sig, cres)
