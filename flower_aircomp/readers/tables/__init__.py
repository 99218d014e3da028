"""Tables in text, Excel and Parquet files. This module loads no library until one is read."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from flower_aircomp.base.errors import SettingError
from flower_aircomp.readers.files import reading

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".data", ".xlsx", ".parquet")


def table_suffix(name: str) -> str:
    """Return the one of `SUFFIXES` that a file has, also before .gz, or "" if it has none."""
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    return suffix if suffix in SUFFIXES else ""


def read_table(path: Path, is_a_name: Callable[[str], bool]) -> "pd.DataFrame":
    """Read the rows of a table that hold its data.

    A column of numbers has a numeric dtype, which for whole numbers may be a small one. Any other
    column holds objects, each a number or a word. An empty cell is NaN. The index has the rows'
    numbers in the file, a column with no name is named "", and `attrs["notes"]` says which rows
    were passed over.

    `is_a_name` tells the words that the caller knows as names of columns, in their clean spelling.
    Such a word shows that a row is the header, even if its other cells are numbers.
    """
    from flower_aircomp.readers.tables import excel, parquet, text, totals

    readers = {".xlsx": excel.read, ".parquet": parquet.read}
    with reading(path):
        table = readers.get(table_suffix(path.name), text.read)(path, is_a_name)
    if table.empty:
        raise SettingError(f"{path} has no rows of data.")
    return totals.without_totals(table)
