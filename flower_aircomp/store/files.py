"""Writes that leave a file whole, or as it was."""

import contextlib
import errno
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

from flower_aircomp.base.errors import AirCompError


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failed write into an `AirCompError` that names the file and the cause."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        reason = "the disk is full. Free some space" if full else error.strerror
        raise AirCompError(
            f"Cannot write {path}: {reason}. The files that were saved before are intact."
        ) from error


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write to a file beside `path`, which takes its place once it is on the disk."""
    partial = path.with_name(f".{path.name}.partial")
    with writing(path):
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a file with UTF-8 text."""
    with replacing(path) as file:
        file.write(text.encode())


def append_line(path: Path, line: str) -> None:
    """Add a line to a file."""
    append(path, f"{line}\n".encode())


def append(path: Path, data: bytes) -> None:
    """Add to a file, all of it or nothing."""
    with writing(path), path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            while data:
                data = data[file.write(data) :]
        except OSError:
            file.truncate(size)
            raise


def sync(path: Path) -> None:
    """Wait until what was added to a file is on the disk."""
    with writing(path), path.open("ab") as file:
        os.fsync(file.fileno())


def write_archive(path: Path, members: Mapping[str, bytes]) -> None:
    """Replace a zip file. Its timestamps are fixed, so equal members give equal bytes."""
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data)
