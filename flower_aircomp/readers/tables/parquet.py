"""Tables in Parquet files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet

from flower_aircomp.readers.tables.cells import as_table, without_empty_rows
from flower_aircomp.readers.tables.text import check_size


def read(path: Path, _is_a_name: Callable[[str], bool]) -> pd.DataFrame:
    """Read a file, with the values that pandas would write into a CSV file of it."""
    with pyarrow.parquet.ParquetFile(path) as file:
        check_size(path, 8 * file.metadata.num_rows * file.metadata.num_columns)
        stored = file.read(use_threads=False).to_pandas(use_threads=False)
    has_named_index = any(name is not None for name in stored.index.names)
    stored = stored.reset_index(drop=not has_named_index, allow_duplicates=True)
    stored.index += 1
    for place, (_, column) in enumerate(stored.items()):
        if column.dtype == np.float32:  # its shortest decimals stand for another float64
            stored.isetitem(place, column.to_numpy().astype(str).astype(float))
        elif not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"):
            stored.isetitem(place, column.astype(object).where(column.notna(), ""))
    index, columns = without_empty_rows(stored, ".")
    return as_table(index, [str(name).strip() for name in stored.columns], columns, [])
