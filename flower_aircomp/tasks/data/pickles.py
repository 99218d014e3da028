"""Reading a pickle without running what it names."""

import pickle
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from flower_aircomp.base.errors import SettingError


def _from_buffer(data: bytes, dtype: Any, shape: Any, order: Any = "C") -> Any:
    return np.frombuffer(data, dtype).reshape(shape, order=order)


def _scalar(dtype: Any, data: bytes | str) -> Any:
    return np.frombuffer(data.encode("latin1") if isinstance(data, str) else data, dtype)[0]


# Stand-ins for what NumPy's pickles call. The array's class is only ever passed, so it is None.
_BUILDERS: dict[tuple[str, str], Callable[..., Any] | None] = {
    ("numpy", "_reconstruct"): lambda *_: np.empty(0),
    ("numpy", "ndarray"): None,
    ("numpy", "dtype"): np.dtype,
    ("numpy", "_frombuffer"): _from_buffer,
    ("numpy", "scalar"): _scalar,
    ("_codecs", "encode"): lambda text, _: text.encode("latin1"),
    ("__builtin__", "bytes"): lambda: b"",
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (key := (module.partition(".")[0], name)) not in _BUILDERS:
            raise pickle.UnpicklingError(
                f"it asks for {module}.{name}, and only arrays and plain values are built"
            )
        return _BUILDERS[key]


def load_plain(stream: IO[bytes], name: object) -> Any:
    """The arrays and plain values in a pickle of Python 2 or 3."""
    try:
        return _Unpickler(stream, encoding="latin1").load()
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise SettingError(f"{name} cannot be read: {error}.") from None
