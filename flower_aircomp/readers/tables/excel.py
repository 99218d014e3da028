"""Tables in Excel's workbooks. They go the way of text, so that the same rules hold."""

import zipfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import python_calamine

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.names import first_few
from flower_aircomp.readers.tables import text


def read(path: Path, is_a_name: Callable[[str], bool]) -> pd.DataFrame:
    """Read the only sheet that is not empty, or else the only one with numbers."""
    with zipfile.ZipFile(path) as archive:
        text.check_size(path, sum(member.file_size for member in archive.infolist()))
    try:
        sheets = pd.read_excel(
            path, sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    except python_calamine.CalamineError as error:
        raise SettingError(f"{path} cannot be read: {error}.") from None
    filled = [name for name, sheet in sheets.items() if not sheet.empty]
    if not filled:
        raise SettingError(f"{path} is empty.")
    names = [name for name in filled if _has_numbers(sheets[name])] or filled
    if len(names) > 1:
        raise SettingError(
            f"{path} has a table on each of the sheets {first_few(map(repr, names))}. Save each "
            "sheet that is to be read as a file of its own."
        )
    data = sheets[names[0]].to_csv(header=False, index=False, lineterminator="\n").encode()
    table = text.parse(path, data, ",", is_a_name)
    if len(filled) > 1:
        table.attrs["notes"].append(f"The sheet {names[0]!r} is read, as the one with numbers.")
    return table


def _has_numbers(sheet: pd.DataFrame) -> bool:
    return any(isinstance(cell, int | float) for cell in sheet.to_numpy().flat)
