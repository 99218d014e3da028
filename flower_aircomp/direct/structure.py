"""Updates as users hold them: arrays of any library, in dicts, lists and tuples of any depth."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.uplink.layout import Tensors

_VIEWABLE = ("__array__", "__array_interface__", "__array_struct__")
_NAMELESS = "0"
"""The name of an update that is one array."""


def _is_plain(value: object) -> bool:
    """Whether it is NumPy's array of float32 or float64, which needs no further look."""
    return type(value) is np.ndarray and value.dtype.char in "fd"


def _is_torch(value: object) -> bool:
    return hasattr(type(value), "new_tensor")


def _mapped(value: Any, function: Callable[[str, Any], Any], name: str = "", depth: int = 0) -> Any:
    """`function` of each array and its name. A list's arrays are named by index, as in Flower."""
    if depth > limits.NESTING:
        raise SettingError(
            f"An update is nested more than {limits.NESTING} levels deep, or holds itself, from "
            f"'{name[:40]}' on. An update is an array, or dicts and lists of arrays."
        )

    def member(key: object, item: Any) -> Any:
        return _mapped(item, function, f"{name}.{key}" if name else str(key), depth + 1)

    if isinstance(value, Mapping):
        kind = OrderedDict if isinstance(value, OrderedDict) else dict
        return kind((key, member(key, item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        members = [member(index, item) for index, item in enumerate(value)]
        return members if isinstance(value, list) else getattr(value, "_make", tuple)(members)
    return function(name or _NAMELESS, value)


def _as_numpy(value: Any, label: str) -> NDArray[Any]:
    kind = type(value).__name__
    if isinstance(value, np.ma.MaskedArray) or not any(hasattr(value, way) for way in _VIEWABLE):
        advice = (
            "Make it dense first"
            if hasattr(value, "toarray")
            else "An update is an array, or dicts and lists of arrays"
        )
        raise SettingError(f"{label} is of type {kind}, which is no array. {advice}.")
    try:
        if _is_torch(value):
            value = value.detach().cpu().resolve_conj()
            value = value.to_dense() if value.is_sparse else value
            value = (value.float() if "bfloat" in str(value.dtype) else value).numpy()
        array = np.asarray(value)
    except Exception as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        raise SettingError(
            f"{label} is a {kind} that NumPy cannot view ({cause}). Give it as dense float32."
        ) from None
    if array.dtype.name == "bfloat16":
        return array.astype(np.float32)
    if array.dtype.kind not in "biufc" or array.dtype.name.startswith("float8"):
        raise SettingError(f"{label} has the dtype {array.dtype}. Give it as float32.")
    return array


def to_tensors(update: Any, client: object) -> dict[str, NDArray[Any] | None]:
    """The arrays of a client's update by name, which may share its memory. A frozen one is None."""
    if _is_plain(update):
        return {_NAMELESS: update}
    tensors: dict[str, NDArray[Any] | None] = {}

    def take(name: str, value: Any) -> None:
        label = f"Tensor '{name}' of update {client!r}"
        if name in tensors:
            raise SettingError(f"{label} has the name of another one.")
        tensors[name] = value if value is None or _is_plain(value) else _as_numpy(value, label)

    _mapped(update, take)
    return tensors


def as_list(updates: Iterable[Any]) -> list[Any]:
    """The updates in a list. Those of a generator are copied, since it may fill one array anew."""
    if isinstance(updates, Sized):
        return list(updates)
    return [_mapped(update, _copy) for update in updates]


def _copy(_: str, value: Any) -> Any:
    if _is_torch(value):
        return value.detach().clone()
    return value.copy() if isinstance(value, np.ndarray) else value


def like(updates: list[Any], tensors: Tensors) -> Any:
    """`tensors` in the structure of the updates, and in their types where those can be made."""
    models: dict[str, Any] = {}

    def note(name: str, value: Any) -> None:
        if value is not None:
            models.setdefault(name, value)

    def convert(name: str, _: Any) -> Any:
        if name not in tensors:
            return None
        model = models[name]
        tensor = tensors[name]
        if _is_torch(model):
            return model.resolve_conj().new_tensor(tensor)
        if isinstance(model, np.ndarray | np.generic):
            tensor = tensor.astype(model.dtype) if model.dtype.name == "bfloat16" else tensor
            return tensor[()] if isinstance(model, np.generic) else tensor
        space = getattr(model, "__array_namespace__", None)
        return space().asarray(tensor, dtype=model.dtype) if space else tensor

    for update in updates:
        if not models.keys() < tensors.keys():
            break
        _mapped(update, note)
    return _mapped(updates[0], convert)


class Blank:
    """An update's structure and types with no values, for the mean of a round of no updates."""

    def __init__(self, stand_ins: Any, tensors: Mapping[str, tuple[str, tuple[int, ...]]]) -> None:
        self.stand_ins = stand_ins
        self._tensors = dict(tensors)
        """By name, each one's dtype and shape."""

    @classmethod
    def of(cls, update: Any, tensors: Tensors) -> "Blank":
        """Of an update that has these tensors."""
        described = {name: (tensor.dtype.str, tensor.shape) for name, tensor in tensors.items()}
        return cls(_mapped(update, _stand_in), described)

    def zeros(self) -> dict[str, NDArray[Any]]:
        """Its tensors."""
        return {name: np.zeros(shape, dtype) for name, (dtype, shape) in self._tensors.items()}

    def to_plain(self) -> dict[str, Any]:
        """Plain data for a checkpoint, which keeps the containers but not the arrays' library."""
        return {"containers": _plain_containers(self.stand_ins), "tensors": self._tensors}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Blank":
        """What `to_plain` was called on, with NumPy's arrays."""
        return cls(_mapped(plain["containers"], lambda *_: np.empty(0)), plain["tensors"])


def _stand_in(_: str, value: Any) -> Any:
    if _is_torch(value):
        return value.new_empty(0)
    return np.empty(0, value.dtype) if isinstance(value, np.ndarray) else value


def _plain_containers(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {
            key if type(key) is int else str(key): _plain_containers(member)
            for key, member in value.items()
        }
    if isinstance(value, list | tuple):
        members = [_plain_containers(member) for member in value]
        return members if isinstance(value, list) else tuple(members)
    return None
