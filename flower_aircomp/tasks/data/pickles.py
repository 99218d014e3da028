"""Reading a pickle without running what it names."""

import io
import pickle
import pickletools
import re
import warnings
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from flower_aircomp.base.errors import SettingError


class _Dtype:
    """A stand-in for NumPy's dtype, whose own `__setstate__` trusts what it is given."""

    def __init__(self, name: str) -> None:
        if not re.fullmatch(r"[biufcSUO]\d{1,6}", name):
            raise ValueError(f"it has the dtype {name!r}")
        self.value = np.dtype("O" if name[0] == "O" else name)

    def __setstate__(self, state: Any) -> None:
        self.value = self.value.newbyteorder(state[1])


class _Array:
    """A stand-in for NumPy's array, which reads past the end of too short a list of objects."""

    value: Any = None

    def __setstate__(self, state: Any) -> None:
        shape, dtype, fortran, data = state[-4:]
        if dtype.value.kind == "O":
            self.value = np.fromiter(map(_built, data), object, len(data)).reshape(shape)
        else:
            self.value = _from_buffer(data, dtype, shape, "F" if fortran else "C")


def _built(value: Any) -> Any:
    return value.value if isinstance(value, _Array) else value


def _from_buffer(data: bytes | str, dtype: _Dtype, shape: Any, order: Any = "C") -> Any:
    data = data.encode("latin1") if isinstance(data, str) else data
    return np.frombuffer(data, dtype.value).reshape(shape, order=order)


# Stand-ins for what NumPy's pickles call. The array's class is only ever passed, so it is None.
_BUILDERS: dict[tuple[str, str], Callable[..., Any] | None] = {
    ("numpy", "_reconstruct"): lambda *_: _Array(),
    ("numpy", "ndarray"): None,
    ("numpy", "dtype"): lambda name, *_: _Dtype(name),
    ("numpy", "_frombuffer"): lambda *parts: _holding(_from_buffer(*parts)),
    ("numpy", "scalar"): lambda dtype, data: _from_buffer(data, dtype, ()).item(),
    ("_codecs", "encode"): lambda text, _: text.encode("latin1"),
    ("__builtin__", "bytes"): lambda: b"",
}


def _holding(value: Any) -> _Array:
    array = _Array()
    array.value = value
    return array


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        key = (module.partition(".")[0], name)
        if key not in _BUILDERS:
            raise pickle.UnpicklingError(
                f"it asks for {module}.{name}, and only arrays and plain values are built"
            )
        return _BUILDERS[key]


def _check_sizes(data: bytes) -> None:
    """Refuse a length or a place in the memo that is too large: the unpickler would allocate it."""
    for step, argument, _ in pickletools.genops(data):
        if step.name.endswith(("PUT", "FRAME")) and int(argument or 0) > len(data):
            raise ValueError("it is damaged")


def load_plain(stream: IO[bytes], name: object) -> Any:
    """Load the array, or the dict of arrays and plain values, in a pickle of Python 2 or 3."""
    try:
        with warnings.catch_warnings(action="ignore"):
            data = stream.read()
            _check_sizes(data)
            loaded = _Unpickler(io.BytesIO(data), encoding="latin1").load()
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise SettingError(f"{name} cannot be read: {error}.") from None
    return {k: _built(v) for k, v in loaded.items()} if type(loaded) is dict else _built(loaded)
