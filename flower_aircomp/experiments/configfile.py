"""Reading a TOML file as people and their editors write it."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import SettingError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_QUOTE = "[\"'\u2018\u2019\u201c\u201d\u201e]"
_ASSIGNMENT = re.compile(
    rf"\s*{_QUOTE}?(?P<key>[^=#\[]+?){_QUOTE}?\s*=\s*"
    rf"(?:{_QUOTE}(?P<quoted>.*?){_QUOTE}|(?P<bare>(?!{_QUOTE})[^\s#\[{{].*?))(?:\s+#.*|\s*)"
)
_UNREADABLE = "\ufffd"


def read_lines(path: Path) -> list[str]:
    """A text file's lines, the last one empty if the file ends with a line break."""
    try:
        data = path.expanduser().read_bytes()
    except OSError as error:
        raise SettingError(f"{path} cannot be read: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. A value that is not TOML, such as `20 dB`, is taken as text."""
    lines = read_lines(path)
    original = lines.copy()
    while True:
        try:
            tables = tomllib.loads("\n".join(lines) + "\n")
            break
        except tomllib.TOMLDecodeError as error:
            where = re.search(r" \(at line (\d+).*", str(error))
            if where is None:
                raise SettingError(f"{path} is not valid TOML: {error}.") from None
            index = int(where[1]) - 1
            mended = _as_text(lines[index])
            if lines[index] != original[index] or mended == lines[index]:
                reason = str(error).replace(where[0], "")
                reason = "the key is given twice" if "overwrite" in reason else reason
                raise SettingError(
                    f"{path}, line {index + 1}: {reason}: {original[index].strip()!r}. "
                    "Write each setting once, as key = value."
                ) from None
            lines[index] = mended
    if _UNREADABLE in str(tables):
        number = next(i for i, line in enumerate(lines, 1) if _UNREADABLE in line.split("#")[0])
        raise SettingError(f"{path}, line {number}: the text is not UTF-8. Save it as UTF-8.")
    return tables


def _as_text(line: str) -> str:
    match = _ASSIGNMENT.fullmatch(line)
    if match is None:
        return line.strip()  # of a no-break space, say
    key, value = match["key"], match["bare"] or match["quoted"]
    return f"{json.dumps(key, ensure_ascii=False)} = {json.dumps(value, ensure_ascii=False)}"
