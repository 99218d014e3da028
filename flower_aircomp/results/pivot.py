"""One metric, with the schemes in rows and a setting in columns."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.numerics.spread import limits_of
from flower_aircomp.base.specs import clean_key
from flower_aircomp.results.columns import number_format
from flower_aircomp.results.group import SeedGroup
from flower_aircomp.results.labels import Labels


@dataclass
class Cell:
    """The finished runs of one setting."""

    group: SeedGroup
    by_seed: dict[Any, float]
    is_leader: bool = False

    @property
    def mean(self) -> float:
        """The mean over the seeds."""
        return statistics.fmean(self.by_seed.values())

    @property
    def reach(self) -> float | None:
        """Half the width of the mean's 95% t-interval, or None for a single seed."""
        _, high = limits_of(list(self.by_seed.values()), "ci95")
        return None if high is None else high - self.mean


class Pivot:
    """A cell for each row and each value of the setting `columns`.

    A row is named by `rows`, and by any other setting that varies. A setting that has no value of
    `columns`, as a run with no channel has no SNR, fills its whole row.
    """

    def __init__(
        self,
        groups: Sequence[SeedGroup],
        rows: str | None,
        columns: str | None,
        metric: str,
        labels: Labels,
    ) -> None:
        self.metric = metric
        self.rows_key = _varied_key(groups, "rows", rows)
        self.columns_key = _varied_key(groups, "columns", columns)
        if self.rows_key and self.rows_key == self.columns_key:
            raise SettingError(f"rows and columns are both {rows}. Name two settings.")
        values = [
            group.axes[self.columns_key] for group in groups if self.columns_key in group.axes
        ]
        self.columns: list[Any] = list(dict.fromkeys(values)) or [None]
        if all(type(value) in (int, float) for value in self.columns):
            self.columns.sort()
        self.cells: dict[str, dict[Any, Cell]] = {}
        """By the name of a row, and by the value of a column."""
        for group in groups:
            row = self.cells.setdefault(self._name_of(group, labels), {})
            by_seed = group.by_seed(metric)
            has_column = self.columns_key in group.axes
            for column in [group.axes[self.columns_key]] if has_column else self.columns:
                if by_seed:
                    row[column] = Cell(group, by_seed)

    def _name_of(self, group: SeedGroup, labels: Labels) -> str:
        is_an_option = self.columns_key not in group.varied
        named = group.axes if is_an_option else group.varied
        keys = sorted((key for key in named if key != self.columns_key), key=self.rows_key.__ne__)
        return labels.line((key, named[key]) for key in keys) or group.name(
            self.columns_key, labels
        )

    def mark_leaders(self, sign: int) -> None:
        """Mark each column's best cell, and those that a paired t-test at 5% cannot tell from it.

        `sign` is 1 if more is better. Runs with no channel are a reference, and do not compete.
        """
        for column in self.columns:
            cells = [row[column] for row in self.cells.values() if column in row]
            rivals = [cell for cell in cells if cell.group.has_channel] or cells
            if not rivals:
                continue
            best = max(rivals, key=lambda cell: sign * cell.mean)
            for cell in rivals:
                cell.is_leader = cell.mean == best.mean or not _can_be_told_apart(cell, best)

    @property
    def is_in_percent(self) -> bool:
        """Whether the metric is an accuracy that is given as a share."""
        is_accuracy = "acc" in self.metric.lower()
        return is_accuracy and all(0 <= cell.mean <= 1 for cell in self.all_cells)

    @property
    def all_cells(self) -> list[Cell]:
        """The cells of all rows."""
        return [cell for row in self.cells.values() for cell in row.values()]

    def texts(self, cell: Cell) -> tuple[str, str | None]:
        """Return a cell's mean and the reach of its interval, in the format of the whole table."""
        scale = 100 if self.is_in_percent else 1
        means = [one.mean for one in self.all_cells]
        form = ".1f" if self.is_in_percent else number_format(self.metric.replace("-", "_"), means)
        reach = None if cell.reach is None else format(scale * cell.reach, form)
        return format(scale * cell.mean, form), reach


def _can_be_told_apart(cell: Cell, best: Cell) -> bool:
    """Test at 5%: paired over the seeds that both have, or else by Welch's test over all.

    With a single seed there is no test, and the means alone decide.
    """
    from scipy import stats

    shared = [seed for seed in cell.by_seed if seed in best.by_seed]
    low, high = limits_of([best.by_seed[seed] - cell.by_seed[seed] for seed in shared], "ci95")
    if low is not None and high is not None:
        return not low <= 0 <= high
    if not (cell.reach or best.reach) or None in (cell.reach, best.reach):
        return True
    samples = (list(one.by_seed.values()) for one in (cell, best))
    return bool(stats.ttest_ind(*samples, equal_var=False).pvalue < 0.05)


def _varied_key(groups: Sequence[SeedGroup], keyword: str, given: str | None) -> str:
    if given is None:
        return ""
    varied = {clean_key(key): key for group in groups for key in group.axes}
    if clean_key(given) not in varied:
        hint = suggest(clean_key(given), varied) if varied else "Vary one, beside the seed."
        raise SettingError(f"{keyword}={given!r} is not a setting that varies here. {hint}")
    return varied[clean_key(given)]
