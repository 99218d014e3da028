"""Reading text and TOML files, in whichever encoding an editor saved them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.readers.files import decoded


def read_lines(path: Path) -> list[str]:
    """Read a text file's lines. The last is empty if the file ends with a line break."""
    try:
        data = path.expanduser().read_bytes()
    except OSError as error:
        raise SettingError(f"{path} cannot be read: {error.strerror}.") from None
    return re.split(r"\r\n?|\n", decoded(data))


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file. An error shows the line that is at fault."""
    lines = read_lines(path)
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except tomllib.TOMLDecodeError as error:
        reason, _, place = str(error).partition(" (at line ")
        if not place:
            raise SettingError(f"{path} is not valid TOML: {error}.") from None
        number = int(place.partition(",")[0])
        raise SettingError(
            f"{path}, line {number}, is not valid TOML: {lines[number - 1].strip()!r}. {reason}. "
            "Write each setting once, and put text and a key with a dot in straight quotes, as in "
            'code = "analog" or "code.base" = [3, 5].'
        ) from None
