"""Opening files as people's programs save them."""

import contextlib
import csv
import gzip
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from flower_aircomp.base.errors import SettingError

BLOCK_BYTES = 2**20

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_ENCODINGS += ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "latin_1"]
"""Those that editors and spreadsheets write. A few letters among numbers would fit many others."""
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


def decoded(data: bytes) -> str:
    """Return the text of a file that holds these bytes."""
    import charset_normalizer

    # Numbers and their separators count as noise, so no encoding is ruled out for that.
    matches = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=10)
    # They come in the order of their fit. Other text is hardly ever valid UTF-8, but for UTF-16.
    best = max(matches, key=lambda match: match.encoding == "utf_8" and "\0" not in str(match))
    return str(best).replace("\ufeff", "").rstrip("\x1a\0")
