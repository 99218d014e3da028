"""Reading a TOML file as people and their editors write it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.decoding import unicode_encoding

_QUOTE = "[\"'\u2018\u2019\u201c\u201d\u201e]"
_ASSIGNMENT = re.compile(
    rf"\s*{_QUOTE}?(?P<key>[^=#\[]+?){_QUOTE}?\s*=\s*"
    rf"(?:{_QUOTE}(?P<quoted>.*?){_QUOTE}|(?P<bare>(?!{_QUOTE})[^\s#\[{{].*?))(?:\s+#.*|\s*)"
)
_LIST = re.compile(r"\s*(?P<key>[^=#\[\"']+?)\s*=\s*\[(?P<values>.*)\]\s*(#.*)?")
_UNREADABLE = "\ufffd"


def read_lines(path: Path) -> list[str]:
    """Read a text file's lines. The last is empty if the file ends with a line break."""
    try:
        data = path.expanduser().read_bytes()
    except OSError as error:
        raise SettingError(f"{path} cannot be read: {error.strerror}.") from None
    text = data.decode(unicode_encoding(data), errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file. A value that is not TOML, such as `20 dB`, is taken as text."""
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
    """Rewrite a line that is not TOML, with quotes around its key and its value."""
    if listed := _LIST.fullmatch(line):  # `code.base` beside `code`, or a range in brackets
        key = json.dumps(listed["key"].strip(), ensure_ascii=False)
        values = listed["values"]
        if re.search(r"\d\.\.", values):
            return f"{key} = {json.dumps(values)}"
        return f"{key} = [{values}]"
    match = _ASSIGNMENT.fullmatch(line)
    if match is None:
        return line.strip()  # of a no-break space, say
    key = match["key"]
    value = match["bare"] or match["quoted"]
    return f"{json.dumps(key, ensure_ascii=False)} = {json.dumps(value, ensure_ascii=False)}"
