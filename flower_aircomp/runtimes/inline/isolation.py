"""Giving an app, within this process, what it would have in processes of its own."""

import contextlib
import importlib
import logging
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TextIO
from unittest import mock

from threadpoolctl import threadpool_limits

from flower_aircomp.runtimes.app import PACKAGE


class AppModules:
    """One side's copies of the modules in an app's folder. They are imported anew for each run."""

    def __init__(self, folder: Path) -> None:
        self._own: dict[str, ModuleType] = {}
        names = {path.stem for path in folder.glob("*.py")}
        names |= {path.parent.name for path in folder.glob("*/*.py")}
        self._tops = names - {PACKAGE.name, "__main__"}

    def _is_apps(self, name: str) -> bool:
        """A module of a notebook's own may have the name of one of the app's."""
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


@contextlib.contextmanager
def importable(folder: Path) -> Iterator[None]:
    """The folder is first on the path."""
    importlib.invalidate_caches()
    with mock.patch.object(sys, "path", [str(folder), *sys.path]):
        yield


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """As in the other runtimes, unless OMP_NUM_THREADS is set. Sums depend on the threads."""
    with contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
        if "OMP_NUM_THREADS" not in os.environ:
            os.environ["OMP_NUM_THREADS"] = "1"
            stack.callback(os.environ.pop, "OMP_NUM_THREADS", None)
            stack.enter_context(threadpool_limits(1))
            if torch:
                torch.set_num_threads(1)
        yield


@contextlib.contextmanager
def output_to(out: TextIO, errors: TextIO) -> Iterator[None]:
    """Prints go there, and so does Flower's log."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(out))
        stack.enter_context(contextlib.redirect_stderr(errors))
        stack.enter_context(mock.patch.object(log := logging.getLogger("flwr"), "propagate", False))
        for handler in log.handlers:
            if hasattr(handler, "colored"):  # Flower's own, for the console
                stack.enter_context(
                    mock.patch.multiple(handler, stream=errors, colored=False, timestamps=True)
                )
        yield
