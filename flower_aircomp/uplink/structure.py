"""Updates as users hold them: an array, a list of arrays or a dict of them, in NumPy or torch."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.uplink.layout import Tensors


def _is_torch(value: object) -> bool:
    return hasattr(value, "new_tensor")


def _members(update: Any) -> dict[str, Any]:
    """A list's arrays are named by their index, as Flower names them."""
    if isinstance(update, Mapping):
        return {str(name): value for name, value in update.items()}
    many = update if isinstance(update, list | tuple) else [update]
    return {str(index): value for index, value in enumerate(many)}


def _as_numpy(value: Any, label: str) -> NDArray[Any]:
    if _is_torch(value):
        value = value.detach().cpu()
        value = value.to_dense() if value.is_sparse else value
        # NumPy has no bfloat16.
        value = (value.float() if "bfloat" in str(value.dtype) else value).numpy()
    if not isinstance(value, np.ndarray | np.generic) or isinstance(value, np.ma.MaskedArray):
        raise SettingError(
            f"{label} is a {type(value).__name__}, not a NumPy array or a torch tensor. "
            "An update is an array, a list of arrays or a dict of them."
        )
    if value.dtype.kind not in "biufc":
        raise SettingError(f"{label} does not hold numbers: its dtype is {value.dtype}.")
    return np.asarray(value)


def to_tensors(update: Any, index: int) -> dict[str, NDArray[Any]]:
    """The arrays of update number `index`, by name. They may share its memory."""
    return {
        name: _as_numpy(value, f"Tensor '{name}' of update {index}")
        for name, value in _members(update).items()
    }


def like(update: Any, tensors: Tensors) -> Any:
    """`tensors` in the structure and the types of `update`, and on its devices."""

    def convert(model: Any, tensor: NDArray[Any]) -> Any:
        if _is_torch(model):
            return model.new_tensor(tensor)
        return tensor[()] if isinstance(model, np.generic) else tensor

    values = [convert(model, tensors[name]) for name, model in _members(update).items()]
    if isinstance(update, Mapping):
        kind = OrderedDict if isinstance(update, OrderedDict) else dict
        return kind(zip(update, values, strict=True))
    if isinstance(update, tuple):
        return getattr(update, "_make", tuple)(values)
    return values if isinstance(update, list) else values[0]
