"""Turning objects from a notebook or a script into files that other processes can run."""

import base64
import dis
import functools
import io
import re
import sys
import tempfile
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.registry import REGISTRIES
from flower_aircomp.base.specs import Named, build, clean_key
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.base.user_code.user_modules import is_users
from flower_aircomp.store.user_files import OBJECT_MARK


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="aircomp-")


def _folder() -> Path:
    return Path(_scratch().name).resolve()


class Objects:
    """The objects that were passed to one call of `run` or `compare`, and their files."""

    def __init__(self) -> None:
        self.plugins: list[str] = []
        self._files: dict[int, tuple[object, Path]] = {}

    def as_text(self, key: str, value: Any) -> Any:
        """Return a stage as its spec, a model's function as `FILE.py:NAME`, or else the value."""
        if isinstance(value, type) and issubclass(value, Named):
            raise SettingError(f"{key} should be an object, as in {value.__name__}().")
        if isinstance(value, Named):
            return self._spec(value)
        if isinstance(value, list | tuple) and clean_key(key).endswith("impairments"):
            return "+".join(str(self.as_text(key, member)) for member in value) or "none"
        if key != "model" or not callable(value):
            return value
        if hasattr(value, "state_dict") and not isinstance(value, type):
            raise SettingError(
                "model should be a class or a function that builds the model, from the sample's "
                "shape and the number of classes. Each seed then has a first model of its own."
            )
        name = re.sub(r"\W", "", getattr(value, "__name__", "model"), flags=re.ASCII)
        name = "model" if name in ("", "lambda") else name
        return f"{self._file(name, value)}:{name}"

    def _spec(self, stage: Named) -> str:
        kind = type(stage)
        name = clean_key(getattr(stage, "name", ""))
        if is_built_in(kind):
            return stage.spec
        registry = next(candidate for candidate in REGISTRIES if isinstance(stage, candidate.base))
        if name in registry.plugins or name not in registry or registry[name] is not kind:
            registry.register(kind, Path())
            file = str(self._file(kind.__name__, kind))
            if file not in self.plugins:
                self.plugins.append(file)
        if build(registry.setting, stage.spec, {name: kind}) != stage:
            raise SettingError(
                f"A run builds its {registry.noun} from the spec '{stage.spec}', which gives "
                f"another {kind.__name__} than this one. Its options should be numbers, switches "
                "or words in lower case, and nothing should be set on it afterwards."
            )
        return stage.spec

    def _file(self, name: str, value: Any) -> Path:
        if id(value) not in self._files:
            taken = sum(file.stem.startswith(f"object_{name}") for _, file in self._files.values())
            folder = Path(tempfile.mkdtemp(dir=_folder()))
            number = f"_{taken + 1}" if taken else ""
            file = folder / f"object_{name}{number}.py"
            file.write_text(_source(name, value), encoding="utf-8")
            self._files[id(value)] = value, file
        return self._files[id(value)][1]


def _source(name: str, value: Any) -> str:
    try:
        pickled, imports = pickle_by_value(value)
    except Exception as error:
        raise SettingError(
            f"{name} cannot be sent to a run's processes: {error}. Leave out what it refers to, "
            "or put it into a file, and name that in plugins."
        ) from error
    lines = [
        "import base64",
        "import pickle",
        "",
        f"{name} = {OBJECT_MARK}{base64.b64encode(pickled)!r}))",
    ]
    if imports:  # so that the user's modules which it imports as it runs are copied with it
        lines += ["", "if False:", *(f"    import {module}" for module in sorted(imports))]
    return "\n".join(lines) + "\n"


def pickle_by_value(value: Any) -> tuple[bytes, set[str]]:
    """Return a pickle with all of the user's code in it, and the modules that it imports."""
    import cloudpickle

    registered: list[ModuleType] = []
    imports: set[str] = set()

    def send_by_value(module: Any) -> None:
        if not isinstance(module, ModuleType) or not is_users(vars(module).get("__file__")):
            return
        already_by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        if module.__name__ not in already_by_value and sys.modules.get(module.__name__) is module:
            cloudpickle.register_pickle_by_value(module)
            registered.append(module)

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, member: Any) -> Any:
            if isinstance(member, CodeType):
                steps = dis.get_instructions(member)
                imports.update(step.argval for step in steps if step.opname == "IMPORT_NAME")
            elif isinstance(member, type | FunctionType):
                send_by_value(sys.modules.get(str(member.__module__)))
            else:
                send_by_value(member)
            parts = super().reducer_override(member)
            # Without its tracking id, a class is loaded as a copy, and not over the user's.
            if isinstance(parts, tuple) and parts[0].__name__.startswith("_make_skeleton"):
                function, arguments, *rest = parts
                return function, (*arguments[:-2], None, arguments[-1]), *rest
            return parts

    pickled = io.BytesIO()
    try:
        Pickler(pickled).dump(value)
    finally:
        for module in registered:
            cloudpickle.unregister_pickle_by_value(module)
    return pickled.getvalue(), imports - {""}
