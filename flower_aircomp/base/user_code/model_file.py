"""The setting `model=FILE.py:NAME`, which is read without loading torch."""

import re


def model_file(model: object) -> tuple[str, str] | None:
    """The two parts of `FILE.py:NAME`, or None for a model of ours."""
    match = re.fullmatch(r"\s*(.+\.py)\s*:\s*(\w+)\s*", str(model))
    return (match[1], match[2]) if match else None
