"""Images of any mode and size, and folders of them with a folder a class."""

import contextlib
import os
import statistics
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text import reading
from flower_aircomp.tasks.data.tables import Part, Rows, Stored, Table, is_visible, of_split, spread

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".webp", ".pgm", ".ppm")
LOOKED_AT = 1024
_LONGEST_SIDE = 224
_GREY = ("1", "L", "LA", "I", "I;16", "I;16B", "F")


@dataclass(frozen=True)
class Form:
    """The mode and size that all images of a set are brought to."""

    mode: str
    size: tuple[int, int]

    @classmethod
    def of(cls, seen: Sequence[tuple[str, tuple[int, int]]]) -> Self:
        """Colour if any has it. The size of most; or else a middle one, and not a large one."""
        ((size, count),) = Counter(size for _, size in seen).most_common(1)
        if 2 * count <= len(seen):
            width, height = map(statistics.median_low, zip(*(s for _, s in seen), strict=True))
            shrink = min(1, _LONGEST_SIDE / max(width, height))
            size = max(1, round(width * shrink)), max(1, round(height * shrink))
        return cls("L" if all(mode in _GREY for mode, _ in seen) else "RGB", size)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of an image's array."""
        bands = Image.getmodebands(self.mode)
        return (*self.size[::-1], bands) if bands > 1 else self.size[::-1]

    def pixels(self, image: Image.Image) -> NDArray[Any]:
        """What is transparent shows white, and 16 bits are scaled to the range of 8."""
        if image.mode != self.mode and image.mode.startswith(("I", "F")):
            values = np.asarray(image, np.float32) / (1 if image.mode == "F" else 257)
            grey = np.asarray(Image.fromarray(values).resize(self.size))
            return np.broadcast_to(grey[..., None], self.shape) if self.shape[2:] else grey
        if image.mode != self.mode and image.has_transparency_data:
            white = Image.new("RGBA", image.size, "white")
            image = Image.alpha_composite(white, image.convert("RGBA"))
        return np.asarray(image.convert(self.mode).resize(self.size))


class Pictures(Table):
    """`count` images, which `load` gives by index."""

    def __init__(
        self,
        name: str,
        count: int,
        load: Callable[[int], contextlib.AbstractContextManager[Image.Image]],
        form: Form,
    ) -> None:
        self.name, self.shape, self._load, self._form = name, (count, *form.shape), load, form

    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        for row in rows.tolist():
            with self._load(row) as image:
                pixels = self._form.pixels(image)
            yield pixels[None]


def _folders_in(folder: Path) -> list[str]:
    return sorted(one.name for one in os.scandir(folder) if one.is_dir() and is_visible(one.name))


def _labelled(folder: Path) -> list[tuple[str, str]]:
    """The class and the path of each image, at any depth under its class's folder."""
    found = []
    for label in _folders_in(folder):
        for parent, folders, files in os.walk(folder / label):
            folders[:] = sorted(filter(is_visible, folders))
            names = [n for n in sorted(files) if is_visible(n) and n.lower().endswith(SUFFIXES)]
            found += [(unicodedata.normalize("NFC", label), f"{parent}/{name}") for name in names]
    return found


@contextlib.contextmanager
def _opened(path: str, upright: bool = True) -> Iterator[Image.Image]:
    try:
        with reading(path), warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            limits.check_limit(image.width * image.height, limits.IMAGE_PIXELS, f"pixels in {path}")
            if upright:
                ImageOps.exif_transpose(image, in_place=True)
            yield image
    except Image.DecompressionBombError:
        raise SettingError(
            f"{path} is above the limit of {limits.IMAGE_PIXELS:,} pixels."
        ) from None


def open_images(folder: Path) -> Stored | None:
    """None if there are no images in class folders."""
    inside = _folders_in(folder)
    trains = [name for name in of_split(inside, "train") if _folders_in(folder / name)]
    if len(inside) == 1 and not trains and _folders_in(folder / inside[0]):
        return open_images(folder / inside[0])  # as an archive unpacks
    tests = of_split([name for name in inside if _folders_in(folder / name)], "test")
    if trains[1:] or (trains and tests[1:]):
        raise SettingError(f"{folder} holds {', '.join(trains + tests)}. Keep one for each part.")
    if not trains and of_split(inside, "train") and of_split(inside, "test"):
        raise SettingError(f"The parts of {folder} need a folder for each class, as in train/cat/.")
    parts = [_labelled(folder / name) for name in trains + tests] if trains else [_labelled(folder)]
    if not parts[0]:
        return None
    seen = []
    for row in spread(len(parts[0]), LOOKED_AT):
        with _opened(parts[0][row][1], upright=False) as image:
            seen.append((image.mode, image.size))
    form = Form.of(seen)

    def part(images: list[tuple[str, str]]) -> Part:
        paths = [path for _, path in images]
        table = Pictures(str(folder), len(paths), lambda row: _opened(paths[row]), form)
        return Part(table, np.array([label for label, _ in images]))

    kind = "colour" if form.mode == "RGB" else "grey"
    note = f"The images are read in {kind}, at {form.size[0]} by {form.size[1]} pixels."
    return Stored(part(parts[0]), part(parts[1]) if any(parts[1:]) else None, [note])
