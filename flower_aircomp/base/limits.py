"""Sizes far above real use. Past one, a typo is likelier than a wish, so it is refused at once."""

from flower_aircomp.base.errors import SettingError

CLIENTS = 10**6
VALUES = 10**12
"""Of a point in a sweep."""
DRAWS = 10**8
GRID_POINTS = 10**4
"""Of a comparison, and the points of a sweep."""
SUBCARRIERS = 2**14
ANTENNAS = 2**10
ELEMENTS = 2**12
"""Of a reflecting surface."""
GAINS = 2**25
"""Of a round: clients times subcarriers times antennas."""
STORED_GAINS = 2**28
"""In a file."""
TABLE_BYTES = 2**31
"""Of a table once it is unpacked. A cell of a Parquet file counts as 8."""
WORDS = 1000
"""In a column of features, each of which becomes a feature."""
NESTING = 100
"""Of the dicts and lists in an update."""
CLASSES = 10**5
SAMPLE_VALUES = 2**22
IMAGE_PIXELS = 2**26
"""Of a file, before it is scaled."""


def check_limit(count: int, limit: int, what: str, advice: str = "") -> None:
    """Refuse a `count` of `what` above its limit."""
    if count > limit:
        raise SettingError(f"{count:,} {what} are above the limit of {limit:,}. {advice}".strip())
