"""Opening files as people's programs save them."""

import codecs
import contextlib
import csv
import gzip
import re
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, cast

from flower_aircomp.base.errors import SettingError

BLOCK_BYTES = 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OF_A_DAMAGED_FILE = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    MemoryError,
    SyntaxError,
    NotImplementedError,
    csv.Error,
    struct.error,
    tokenize.TokenError,
    zlib.error,
    zipfile.BadZipFile,
)


def unicode_encoding(start: bytes) -> str:
    """The Unicode encoding of a text that begins with these bytes; UTF-8 if nothing shows."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return encoding


@contextlib.contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn a failed read into a `SettingError` that names the file and the cause."""
    try:
        yield
    except SettingError:
        raise
    except _OF_A_DAMAGED_FILE as error:
        raise SettingError(f"{name} cannot be read: {error}.") from None


def open_plain_or_gzipped(path: Path) -> IO[bytes]:
    """Open a file for its bytes, unpacked if they are gzipped."""
    with path.open("rb") as file:
        gzipped = file.read(2) == b"\x1f\x8b"  # browsers unzip without renaming
    return cast(IO[bytes], gzip.open(path)) if gzipped else path.open("rb")


def in_home(path: str | Path) -> Path:
    """Spell out `~` in a path. A name such as `~draft.csv` is of no user, and stays as it is."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def first_few(names: Iterable[object]) -> str:
    """List up to six names for a message, and count the rest.

    >>> first_few(range(9))
    '0, 1, 2, 3, 4, 5 and 3 more'
    """
    shown = [str(name)[:40] for name in names]
    listed = ", ".join(shown[:6])
    if len(shown) > 6:
        return f"{listed} and {len(shown) - 6} more"
    return listed


def words_in(name: str) -> list[str]:
    """Split the name of a column or a metric into lower-case words.

    >>> words_in("valAccuracy"), words_in("Test/ACC_1")
    (['val', 'accuracy'], ['test', 'acc', '1'])
    """
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]
