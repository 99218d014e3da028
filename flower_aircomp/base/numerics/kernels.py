"""How kernels are compiled and cached.

No kernel uses fast math: a vector lane and a scalar tail must round alike, or a result would
depend on where a chunk ends.

The cache classes extend private ones, so pyproject.toml allows no Numba newer than the one tested.
Numba's own cache loads a fifth of a second slower, fails in a folder that cannot be written to, and
can lead to the wrong kernel after two processes have raced.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import caching, codegen
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels of other files inline these. Numba by itself would not notice when they change.
_INLINED = hashlib.sha256(
    b"".join(
        (Path(__file__).parents[2] / name).read_bytes()
        for name in (
            "codes/kernels/lanes.py",
            "base/numerics/streams.py",
            "lattices/plane.py",
            "codes/kernels/quantizer.py",
        )
    )
).digest()


class _Stamped(caching._CacheLocator):  # type: ignore[misc]
    def get_source_stamp(self) -> tuple[Any, bytes]:
        return super().get_source_stamp(), _INLINED


class _Chosen(_Stamped, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """The folder named by NUMBA_CACHE_DIR."""


class _Beside(_Stamped, caching.InTreeCacheLocator):  # type: ignore[misc]
    """Beside the source, if that can be written to."""


class _Home(_Stamped, caching.UserWideCacheLocator):  # type: ignore[misc]
    """In the user's cache folder."""


class _ReadOnly(_Beside):
    """Beside the source, though it cannot be written to; Numba by itself refuses that."""

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_ReadOnly | None":
        return cls(function, file)


class _Shipped(_Beside):
    """Beside the source, if kernels for this processor were cached there, as in an image."""

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Shipped | None":
        locator = cls(function, file)
        indexes = Path(locator.get_cache_path()).glob(f"{Path(file).stem}.*.nbi")
        # An index holds the name and the features of each processor that it has code for.
        name = numba.config.CPU_NAME or binding.get_host_cpu_name()
        features = numba.config.CPU_FEATURES or codegen.get_host_cpu_features()
        fits = (
            name.encode() in data and features.encode() in data
            for data in map(Path.read_bytes, indexes)
        )
        return locator if any(fits) else None


class _Places(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Chosen, _Beside, _Shipped, _Home, _ReadOnly)


class _Files(caching.IndexDataCacheFile):  # type: ignore[misc]
    def save(self, key: Any, data: Any) -> None:
        """Name a kernel's file for its source and signature, and write it before the index.

        Numba numbers the files, and writes the index first. After a failed write, or a race of two
        processes, its index then leads to another kernel.
        """
        name = hashlib.sha256(repr((self._source_stamp, key)).encode()).digest()
        file = self._data_name(int.from_bytes(name[:6]))
        self._save_data(file, data)
        self._save_index(self._load_index() | {key: file})


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Places

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, and SciPy: most of a second in each process.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, release the GIL in it, and cache it on disk."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it, so that their loops still vectorize."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))
