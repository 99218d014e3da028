"""The summary as a table for a paper."""

from collections.abc import Mapping, Sequence
from typing import Any

_ESCAPES = {
    **{mark: f"\\{mark}" for mark in "#$%&_{}"},
    **{mark: f"{{{mark}}}" for mark in "[*"},  # after a row's end, these would be read as options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
}
_NUMBERS = {
    "loss": "loss",
    "error_rate": "error rate",
    "mse": "MSE",
    "channel_uses": "channel uses",
    "energy": "energy",
}


def escape(text: str) -> str:
    r"""A user's text, to be set as it is.

    >>> print(escape("50% of a_b"))
    50\% of a\_b
    """
    return " ".join(text.split()).translate(str.maketrans(_ESCAPES)).replace("--", "-{}-")


def _number(value: float | None) -> str:
    if value is None:
        return "--"
    mantissa, _, exponent = f"{value:.3g}".partition("e")
    return rf"${mantissa} \cdot 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def _accuracy(row: Mapping[str, Any]) -> str:
    if row["accuracy"] is None or row["seeds"] == 1:
        return "--" if row["accuracy"] is None else f"{row['accuracy']:.4f}"
    return f"{row['accuracy']:.4f} ({row['accuracy_min']:.3f}--{row['accuracy_max']:.3f})"


def to_latex(rows: Sequence[Mapping[str, Any]]) -> str:
    """A `tabular` with the rules of booktabs. A dagger marks a row that needs a second look."""
    columns = [key for key in _NUMBERS if any(row[key] is not None for row in rows)]
    cells = [["setting", "seeds", "accuracy", *(_NUMBERS[key] for key in columns)]]
    for row in rows:
        name = escape(row["setting"]) + r"$^\dagger$" * bool(row["warnings"] or row["unfinished"])
        cells.append([name, str(row["seeds"]), _accuracy(row), *(_number(row[k]) for k in columns)])
    head, *body = (" & ".join(row) + r" \\" for row in cells)
    lines = [
        r"% Needs \usepackage{booktabs}. A dagger: unfinished, or with a warning in summary.csv."
    ]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}", r"\toprule", head, r"\midrule"]
    return "\n".join([*lines, *body, r"\bottomrule", r"\end{tabular}", ""])
