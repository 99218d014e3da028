"""What a stage may keep in its `state`: numbers, text, arrays, and containers of those."""

import base64
import io
from typing import Any

import numpy as np

from flower_aircomp.base.errors import SettingError

_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "set": set}
_SCALARS = (bool, int, float, str, type(None))


def copied(value: Any, where: str = "state") -> Any:
    """Return a deep copy, and refuse what a checkpoint would not give back as it is."""
    if type(value) is dict:
        return {copied(k, where): copied(v, f"{where}[{k!r}]") for k, v in value.items()}
    if type(value) in _SEQUENCES.values():
        return type(value)(copied(member, where) for member in value)
    if (type(value) is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        return value.copy()
    if type(value) in (*_SCALARS, complex):
        return value
    raise SettingError(
        f"{where} holds a {type(value).__name__}, which a checkpoint cannot store. Keep numbers, "
        "text and NumPy arrays there, in plain dicts, lists, tuples or sets."
    )


def to_json(value: Any) -> Any:
    """Convert what `copied` takes into a form that JSON can hold, with its types."""
    if type(value) in _SCALARS:
        return value
    if isinstance(value, np.ndarray | np.generic):
        file = io.BytesIO()
        np.save(file, value)
        kind = "array" if isinstance(value, np.ndarray) else "scalar"
        return {kind: base64.b64encode(file.getvalue()).decode()}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    members = value.items() if isinstance(value, dict) else value
    return {type(value).__name__: list(map(to_json, members))}


def from_json(stored: Any) -> Any:
    """Rebuild the value that `to_json` was given."""
    if not isinstance(stored, dict):
        return stored
    ((kind, body),) = stored.items()
    if kind in ("array", "scalar"):
        array = np.load(io.BytesIO(base64.b64decode(body)))
        return array if kind == "array" else array[()]
    if kind == "complex":
        return complex(*body)
    container = _SEQUENCES.get(kind, dict)
    return container(map(from_json, body))
