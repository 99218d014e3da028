"""The Latin part of Matplotlib's default font, which halves the time that a report takes.

A PDF holds the glyphs that it shows, and cutting them out of the whole font takes longer than
drawing the figure. Any other letter still comes from the whole font, so figures look the same.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock
import matplotlib as mpl
from fontTools import subset
from matplotlib import font_manager

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.store.files import replacing

_FAMILY = "DejaVu Sans for reports"
_LETTERS = [*range(ord(" "), ord("~") + 1), ord("\N{MINUS SIGN}"), ord("\N{MULTIPLICATION SIGN}")]
_FAMILY_NAME_IDS = (1, 16)


@contextlib.contextmanager
def latin_font_first() -> Iterator[None]:
    """Within this context, new text is set in the small font wherever that has the letter."""
    families = mpl.rcParams["font.family"]
    if _is_default_font() and _register():
        families = [_FAMILY, *families]
    with mpl.rc_context({"font.family": families}):
        yield


def _whole_font() -> Path:
    return Path(mpl.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")


def _is_default_font() -> bool:
    """False if the user has chosen another font, or another weight."""
    found = font_manager.findfont(font_manager.FontProperties())
    return _whole_font().samefile(found)


def _register() -> bool:
    """Make the font known to Matplotlib. False if the file cannot be written to its cache now."""
    path = Path(mpl.get_cachedir(), f"flower-aircomp-latin-{mpl.__version__}.ttf")
    try:
        if not path.exists():
            with filelock.FileLock(f"{path}.lock", timeout=0):
                _write(path)
    except (OSError, NotImplementedError, AirCompError):
        return False
    if _FAMILY not in font_manager.fontManager.get_font_names():
        font_manager.fontManager.addfont(path)
    return True


def _write(path: Path) -> None:
    options = subset.Options(
        glyph_names=True,
        recommended_glyphs=True,
        notdef_outline=True,
        name_IDs=["*"],
        legacy_kern=True,
        layout_scripts=["DFLT", "latn.dflt"],
    )
    options.drop_tables += ["FFTM", "MATH"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=_LETTERS)
    with subset.load_font(_whole_font(), options) as font, replacing(path) as file:
        subsetter.subset(font)
        for record in font["name"].names:
            if record.nameID in _FAMILY_NAME_IDS:
                record.string = _FAMILY
        font.save(file)
