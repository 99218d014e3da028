"""Running an app's method on a copy of its object, so that the run is not affected."""

import builtins
import contextlib
import copy
import io
import itertools
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from flower_aircomp.base.generators import undisturbed
from flower_aircomp.plugin.server import outer_state

_local = threading.local()


def in_sandbox() -> bool:
    """Whether this thread is in `sandbox`."""
    return getattr(_local, "inside", False)


@contextlib.contextmanager
def sandbox(*owners: object, shared: tuple[object, ...] = ()) -> Iterator[None]:
    """The `owners` work on copies of their variables and in a scratch folder, and all is quiet.

    The objects themselves stay, since a function that was set on one may refer to it. An attribute
    that cannot be copied, such as an open file, is replaced by a dummy, unless it is `shared`.
    """
    with contextlib.ExitStack() as stack:
        stack.callback(setattr, _local, "inside", False)
        _local.inside, kept = True, {id(one): one for one in (*owners, *shared)}
        stack.enter_context(undisturbed())
        for variable, value in [one for own in owners for one in outer_state.outer_variables(own)]:
            stack.callback(outer_state.write, variable, value)
            outer_state.write(variable, _copied(value, kept))
        for owner in owners:
            stack.callback(object.__setattr__, owner, "__dict__", own := vars(owner))
            object.__setattr__(owner, "__dict__", {k: _copied(v, kept) for k, v in own.items()})
        stack.enter_context(_scratch_folder())
        stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        yield


def _copied(value: Any, memo: dict[int, Any]) -> Any:
    try:
        made = copy.deepcopy(value, attempt := dict(memo))
    except Exception:
        return mock.MagicMock()
    memo.update(attempt)
    return made


@contextlib.contextmanager
def _scratch_folder() -> Iterator[None]:
    """Any file that is opened for writing is one in the folder, and none is removed."""
    home, real_open, written = Path.cwd(), io.open, dict[Path, Path]()
    numbers = itertools.count()

    def redirected(file: Any, mode: str = "r", *more: Any, **named: Any) -> Any:
        if isinstance(file, str | os.PathLike) and not named.get("opener"):
            file = home / file
            real = not written.get(file, home).is_relative_to(scratch)
            if in_sandbox() and real and set(mode) & set("wax+"):
                written[file] = Path(scratch, f"written-{next(numbers)}")
            file = written.get(file, file) if in_sandbox() else file
        return real_open(file, mode, *more, **named)

    def moved(source: Any, target: Any, **_: Any) -> None:
        written[home / target] = written.get(home / source, home / source)

    def guarded(real: Any, stand_in: Any) -> Any:
        return lambda *given, **named: (stand_in if in_sandbox() else real)(*given, **named)

    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="aircomp-"))
        stack.enter_context(contextlib.chdir(scratch))
        for module in (builtins, io):
            stack.enter_context(mock.patch.object(module, "open", redirected))
        for name in ("rename", "replace", "remove", "unlink", "rmdir", "mkdir"):
            stand_in = moved if name in ("rename", "replace") else lambda *_, **__: None
            stack.enter_context(mock.patch.object(os, name, guarded(getattr(os, name), stand_in)))
        if torch := sys.modules.get("torch"):  # it writes without `open`
            save = torch.save

            def save_redirected(value: Any, f: Any, *more: Any, **named: Any) -> None:
                named_file = isinstance(f, str | os.PathLike)
                with redirected(f, "wb") if named_file else contextlib.nullcontext(f) as file:
                    save(value, file, *more, **named)

            stack.enter_context(mock.patch.object(torch, "save", save_redirected))
        yield
