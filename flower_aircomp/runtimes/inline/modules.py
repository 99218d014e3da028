"""Within a run's process, the clients' own copies of an app's modules, as they have elsewhere."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from flower_aircomp.runtimes.app import PACKAGE


class AppModules:
    """One side's copies of the modules in an app's folder."""

    def __init__(self, folder: Path) -> None:
        self._own: dict[str, ModuleType] = {}
        names = {path.stem for path in folder.glob("*.py")}
        names |= {path.parent.name for path in folder.glob("*/*.py")}
        self._tops = names - {PACKAGE.name, "__main__"}

    def _is_apps(self, name: str) -> bool:
        """An installed package may have the name of one of the app's."""
        top = name.partition(".")[0]
        if top not in self._tops or top in sys.stdlib_module_names:
            return False
        module = sys.modules.get(top)
        place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
        return "site-packages" not in Path(place).parts

    def _swap(self, modules: dict[str, ModuleType]) -> dict[str, ModuleType]:
        names = [name for name in list(sys.modules) if name.partition(".")[0] in self._tops]
        taken = {name: sys.modules[name] for name in names if self._is_apps(name)}
        for name in taken:
            del sys.modules[name]
        sys.modules.update(modules)
        return taken

    @contextlib.contextmanager
    def in_place(self) -> Iterator[None]:
        """These copies are the ones that an import finds."""
        others = self._swap(self._own)
        try:
            yield
        finally:
            self._own = self._swap(others)
