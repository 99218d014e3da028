"""Images of any mode and size."""

import contextlib
import statistics
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.readers.files import reading
from flower_aircomp.tasks.data.tables import Rows, Table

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
        """Choose the form for images of these modes and sizes.

        It has colour if any image has. Its size is that of most, or else a median one of at most
        224 pixels a side.
        """
        ((size, count),) = Counter(size for _, size in seen).most_common(1)
        if 2 * count <= len(seen):
            width, height = map(statistics.median_low, zip(*(s for _, s in seen), strict=True))
            shrink = min(1, _LONGEST_SIDE / max(width, height))
            size = max(1, round(width * shrink)), max(1, round(height * shrink))
        return cls("L" if all(mode in _GREY for mode, _ in seen) else "RGB", size)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an image's array."""
        bands = Image.getmodebands(self.mode)
        return (*self.size[::-1], bands) if bands > 1 else self.size[::-1]

    def pixels(self, image: Image.Image) -> NDArray[Any]:
        """Convert an image. What is transparent shows white, and 16 bits are scaled to 8."""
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
        self.name = name
        self.shape = (count, *form.shape)
        self._load = load
        self._form = form

    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        for row in rows.tolist():
            with self._load(row) as image:
                pixels = self._form.pixels(image)
            yield pixels[None]


@contextlib.contextmanager
def opened(path: str) -> Iterator[Image.Image]:
    """Open an image, upright. Unless it has to be turned, its pixels are not read yet."""
    try:
        with reading(path), warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            limits.check_limit(image.width * image.height, limits.IMAGE_PIXELS, f"pixels in {path}")
            if image.getexif().get(ExifTags.Base.Orientation, 1) != 1:
                ImageOps.exif_transpose(image, in_place=True)
            yield image
    except Image.DecompressionBombError:
        raise SettingError(
            f"{path} is above the limit of {limits.IMAGE_PIXELS:,} pixels."
        ) from None
