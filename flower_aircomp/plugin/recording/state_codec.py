"""A checkpoint's state as JSON, with its arrays and bytes in members of their own.

Numbers, text and None stand as they are. Every other value is an object with one key, which names
its type. No pickle is involved.
"""

import importlib
import io
import sys
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, MetricRecord, RecordDict

from flower_aircomp.base.user_code import plain

_MAPPINGS: dict[str, Any] = {
    "RecordDict": RecordDict,
    "ArrayRecord": ArrayRecord,
    "ConfigRecord": ConfigRecord,
    "MetricRecord": MetricRecord,
    "dict": dict,
}
_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "set": set}


class Encoder:
    """Turns values into JSON, and collects the `members` that they refer to."""

    def __init__(self) -> None:
        self.members: dict[str, bytes] = {}

    def encode(self, value: Any, where: str) -> Any:
        """Return a value as JSON. `where` names it in the error for a value that has no form."""
        torch = sys.modules.get("torch")
        if isinstance(value, bytes):
            return {"bytes": self._member(value)}
        if isinstance(value, Array):
            return {"Array": [value.dtype, value.shape, value.stype, self._member(value.data)]}
        if torch and isinstance(value, torch.Tensor):
            return {"tensor": [self.encode(value.numpy(force=True), where), str(value.device)]}
        if type(value) is np.ndarray and not value.dtype.hasobject:
            file = io.BytesIO()
            np.save(file, value)
            return {"npy": self._member(file.getvalue())}
        for name, kind in _MAPPINGS.items():
            if type(value) is kind or (kind is dict and type(value) is OrderedDict):
                return {name: self._items(value, where)}
        if type(value) in _SEQUENCES.values():
            return {type(value).__name__: [self.encode(member, where) for member in value]}
        return plain.to_json(plain.copied(value, where))

    def _items(self, mapping: Mapping[Any, Any], where: str) -> list[Any]:
        return [
            [self.encode(key, where), self.encode(value, f"{where}[{key!r}]")]
            for key, value in mapping.items()
        ]

    def _member(self, data: bytes) -> str:
        name = f"state/{len(self.members)}"
        self.members[name] = data
        return name


def decode(stored: Any, read: Callable[[str], bytes]) -> Any:
    """Rebuild the value that `Encoder.encode` was given. `read` gives a member by its name."""
    if not isinstance(stored, dict):
        return stored
    ((kind, body),) = stored.items()
    if kind == "bytes":
        return read(body)
    if kind == "Array":
        dtype, shape, stype, member = body
        return Array(dtype, tuple(shape), stype, read(member))
    if kind == "tensor":
        values, device = body
        return importlib.import_module("torch").as_tensor(decode(values, read), device=device)
    if kind == "npy":
        return np.load(io.BytesIO(read(body)), allow_pickle=False)
    if kind in _MAPPINGS:
        return _MAPPINGS[kind]({decode(key, read): decode(value, read) for key, value in body})
    if kind in _SEQUENCES:
        return _SEQUENCES[kind](decode(member, read) for member in body)
    return plain.from_json(stored)
