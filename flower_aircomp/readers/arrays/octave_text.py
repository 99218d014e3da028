"""Arrays in the text that Octave's `save` writes by default."""

import math
import re
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.readers.arrays.saved import Saved, as_cells, check_size
from flower_aircomp.readers.files import decoded

_NAME = re.compile(r"[#%] name: (.*)")
_FIELD = re.compile(r"[#%] (\w+): (.*)")
_NUMBERS = re.compile(r"(global )?(float |u?int\d+ |bool ?)?(complex )?(matrix|scalar|)")


def is_octave_text(path: Path) -> bool:
    """Whether a file begins with a variable's name and type."""
    with path.open("rb") as file:
        start = file.read(1024).replace(b"\0", b"")
    return bool(re.search(rb"[#%] name: .*\s+[#%] type: ", start))


def read_octave_text(path: Path) -> dict[str, Saved]:
    """Read all arrays of the file, by name."""
    text = decoded(path.read_bytes())
    lines = deque(filter(None, map(str.strip, text.splitlines())))
    arrays = {}
    while lines:
        named = _NAME.fullmatch(lines.popleft())
        if named:
            arrays[named[1]] = _saved(_value(path, lines))
    return arrays


def _saved(values: Any) -> Saved:
    return Saved(lambda: values, of_matlab=True)


def _value(path: Path, lines: deque[str]) -> Any:
    """Take one variable off the front of `lines`, and return its array; None for no numbers."""
    fields = {}
    while lines and not _NAME.fullmatch(lines[0]):
        field = _FIELD.fullmatch(lines[0])
        if not field:
            break
        fields[field[1]] = field[2]
        lines.popleft()
    kind = fields.get("type", "")
    shape = [int(fields.get("rows", 1)), int(fields.get("columns", 1))]
    if "ndims" in fields:
        shape = list(map(int, lines.popleft().split()))
    check_size(path, shape)
    if kind == "cell" or kind.endswith("struct"):
        count = math.prod(shape) if kind == "cell" else int(lines.popleft().rpartition(" ")[2])
        members = [_member(path, lines) for _ in range(count)]
        return as_cells(members, shape) if kind == "cell" else None
    words = []
    while lines and not _NAME.fullmatch(lines[0]):
        line = lines.popleft()
        if not line.startswith(("#", "%")):
            words += line.split()
    if not _NUMBERS.fullmatch(kind):
        return None
    if len(words) != math.prod(shape):
        raise SettingError(f"{path} has {len(words)} numbers for a matrix of the shape {shape}.")
    values = np.array([_number(word) for word in words])
    return values.reshape(shape, order="F" if "ndims" in fields else "C")


def _member(path: Path, lines: deque[str]) -> Any:
    lines.popleft()  # its name
    return _value(path, lines)


def _number(word: str) -> complex:
    parts = [float(part.replace("NA", "nan")) for part in word.strip("()").split(",")]
    return complex(*parts) if len(parts) > 1 else parts[0]
