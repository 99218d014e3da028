"""A digest of a class or a function as it is in memory, with all of the user's that it refers to.

It does not depend on line numbers, comments, or the cell of a notebook that defined it.
"""

import contextlib
import dis
import functools
import hashlib
import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from flower_aircomp.base.text.digests import digest_of_files
from flower_aircomp.base.user_code.hidden_state import names_in
from flower_aircomp.base.user_code.user_modules import is_data, is_users

_OF_PYDANTIC = ("_abc_", "model_", "__pydantic", "__signature__", "__class_vars__", "__private_")
_INCIDENTAL = ("__doc__", "__module__", "__dict__", "__weakref__", "__annotat", "__firstlineno__")
_INCIDENTAL_TOO = ("__slotnames__", "__abstractmethods__", "__dataclass_", "__hash__")


class CodeIdentity:
    """`digest`, the user's `modules` that were met, and the `imports` within functions."""

    def __init__(self, value: Any) -> None:
        self.modules: set[ModuleType] = set()
        self.imports: set[str] = set()
        self._seen: dict[int, object] = {}
        self.digest = hashlib.sha256(repr(self._form(value)).encode()).hexdigest()[:12]

    def _is_users(self, name: object) -> bool:
        module = sys.modules.get(str(name))
        if module and name != "__main__" and is_users(getattr(module, "__file__", None)):
            self.modules.add(module)
            return True
        return name == "__main__" or module is None

    def _form(self, value: Any) -> Any:
        if isinstance(value, str | Path) and is_data(Path(value)):
            return str(value), digest_of_files([Path(value)])
        if isinstance(value, int | float | complex | str | bytes | np.generic | None):
            return repr(value)
        if isinstance(value, tuple | frozenset | set):
            forms = [self._form(member) for member in value]
            return forms if isinstance(value, tuple) else sorted(forms, key=repr)
        if id(value) in self._seen:
            return getattr(value, "__name__", "seen")
        self._seen[id(value)] = value
        if isinstance(value, CodeType):
            steps = dis.get_instructions(value)
            self.imports |= {one.argval for one in steps if one.opname == "IMPORT_NAME"} - {""}
            return value.co_code, value.co_names, self._form(value.co_consts)
        if isinstance(value, ModuleType):
            own = self._is_users(value.__name__)
            members = {k: v for k, v in vars(value).items() if own and not k.startswith("__")}
            return value.__name__, self._form(members)
        if isinstance(value, type) or inspect.isfunction(value):
            if not self._is_users(value.__module__):
                return value.__module__, value.__qualname__
            return self._of_class(value) if isinstance(value, type) else self._of_function(value)
        return self._of_object(value)

    def _of_class(self, kind: type) -> Any:
        passed_over = (*_OF_PYDANTIC, *_INCIDENTAL, *_INCIDENTAL_TOO)
        members = {k: v for k, v in vars(kind).items() if not k.startswith(passed_over)}
        if issubclass(kind, BaseModel):
            fields: dict[str, Any] = {**kind.model_fields, **kind.__private_attributes__}
            members |= {k: (one.default, one.default_factory) for k, one in fields.items()}
        return self._form(kind.__bases__), self._form(dict(sorted(members.items())))

    def _of_function(self, function: Any) -> Any:
        names, known = names_in(function.__code__), function.__globals__
        used = {name: known[name] for name in names if name in known and name[:2] != "__"}
        cells = [
            one.cell_contents for one in function.__closure__ or () if "empty" not in repr(one)
        ]
        parts = function.__code__, function.__defaults__, function.__kwdefaults__, used, cells
        return self._form(parts)

    def _of_object(self, value: Any) -> Any:
        if hasattr(type(value), "detach"):
            value = value.detach().cpu().double().numpy()
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, Mapping):
            return [(self._form(key), self._form(member)) for key, member in value.items()]
        if isinstance(value, list):
            return self._form(tuple(value))
        if isinstance(value, property):
            return self._form(value.fget)
        if isinstance(value, functools.cached_property):
            return self._form(value.func)
        if hasattr(type(value), "__call__") and hasattr(value, "__wrapped__"):  # noqa: B004
            return self._form(value.__wrapped__)
        if isinstance(value, classmethod | staticmethod):
            return self._form(value.__func__)
        with contextlib.suppress(Exception):  # what cannot be taken apart cannot be sent either
            parts = value.__reduce_ex__(4)
            rest = () if isinstance(parts, str) else parts[3:5]
            return self._form((parts[:3], *(tuple(one or ()) for one in rest)))
        return type(value).__name__
