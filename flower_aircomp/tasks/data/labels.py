"""From labels as they are stored to classes."""

import re
import unicodedata
from collections import Counter, defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.data import (
    LabelMinusOne,
    LoneLabel,
    NameLikeMissing,
    OneLabel,
    PartLabelsDiffer,
    SpellingsJoined,
    SpellingsKeptApart,
)
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.tasks.data.tables import Part, Rows

_FEW_CLASSES = 20
MISSING = ("nan", "na", "n/a", "#n/a", "<na>", "null", "?")


def read_labels(part: Part) -> NDArray[Any]:
    """Return one label for each sample. A one-hot or soft row gives its largest class."""
    name = part.where_labels
    count = len(part.labels) if part.labels.size else 0
    if count != part.samples.shape[0] or not count:
        raise SettingError(f"{name} has {part.samples.shape[0]} samples but {count} labels.")
    values = part.labels.reshape(count, -1)
    if values.dtype.kind in "US" and values.shape[1] == 1:
        refuse_rows(name, np.char.str_len(values[:, 0]) == 0, "is missing")
        if values.dtype.kind == "U":
            return values[:, 0].astype(str)
        return np.char.decode(values[:, 0], "latin1")
    if values.dtype.kind not in "biuf":
        raise SettingError(f"The labels of {name} must be numbers, or one word for each sample.")
    refuse_rows(name, ~np.isfinite(values).all(axis=1), "is NaN or infinite")
    if values.shape[1] == 1:
        fractions = values[:, 0] != np.rint(values[:, 0])
        why = (
            "is a fraction, but labels must be classes. For a measured target, set task=regression"
        )
        refuse_rows(name, fractions, why)
        return values[:, 0]
    soft = (np.abs(values.sum(axis=1, dtype=float) - 1) < 0.02) & (values >= 0).all(axis=1)
    one_hot = (values > values.min()).sum(axis=1) == 1  # also of -1 and +1
    refuse_rows(
        name,
        ~(soft | one_hot),
        "is neither one-hot nor sums to 1. The models give each sample one class, so they "
        "cannot learn several labels or targets",
    )
    return np.asarray(values.argmax(axis=1))


def as_text(names: NDArray[Any]) -> list[str]:
    """Write the names of classes or clients as text, whole numbers without a decimal point."""
    if names.dtype.kind == "f":
        return [str(name).removesuffix(".0") for name in names]
    return [str(name) for name in names]


def in_one_spelling(names: NDArray[Any], what: str) -> tuple[NDArray[Any], list[RunWarning]]:
    """Give words that differ only in case or spaces their commonest spelling, with warnings.

    Those of one or two letters stay apart, as the letters a and A or the genotypes Aa and aa must.
    """
    if names.dtype.kind != "U":
        return names, []
    spellings, which, counts = np.unique(names, return_inverse=True, return_counts=True)
    twins = defaultdict(list)
    for index in np.argsort(-counts, kind="stable"):
        words = "".join(unicodedata.normalize("NFKC", spellings[index]).split())
        twins[words.casefold() if len(words) > 2 else words].append(index)
    warnings: list[RunWarning] = []
    for indices in twins.values():
        if len(indices) == 1:
            continue
        listed = " and ".join(map(repr, spellings[indices].tolist()))
        warnings.append(SpellingsJoined(what, listed))
        spellings[indices] = spellings[indices[0]]
    folded = Counter(word.casefold() for word in twins if len(word) == 2)
    apart = [word for word in twins if folded[word.casefold()] > 1]
    if apart:
        warnings.append(SpellingsKeptApart(what, _listed(apart)))
    missing = [word for word in spellings.tolist() if word.lower() in MISSING]
    if missing:
        warnings.append(NameLikeMissing(_listed(missing), what))
    return spellings[which], warnings[-5:]


def read_owners(name: str, part: Part) -> tuple[list[str], Rows, list[RunWarning]]:
    """Return the clients' names, each sample's index into them, and warnings.

    The names are in their natural order, with client2 before client10.
    """
    if part.owners is None:
        raise SettingError(
            f"partition=natural needs each sample's owner, and dataset={name!r} has none. They may "
            "be a first level of folders, a column that client-column names, or an array 'client'."
        )
    owners = part.owners.reshape(-1)
    missing = (owners != owners) | (owners.astype(str) == "")
    if len(owners) != len(part.labels) or missing.any():
        raise SettingError(f"{name} should name one client for each of {len(part.labels)} samples.")
    owners, warnings = in_one_spelling(owners, "clients")
    distinct, which = np.unique(owners, return_inverse=True)
    names = as_text(distinct)
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(30), text) for text in names]
    order = np.argsort(padded if distinct.dtype.kind in "US" else distinct, kind="stable")
    return [names[index] for index in order], np.argsort(order)[which], warnings


def refuse_rows(name: str, wrong: NDArray[np.bool_], what: str) -> None:
    """Name the first sample whose label is `wrong`."""
    if wrong.any():
        raise SettingError(f"{name}: the label of sample {wrong.argmax()}, counted from 0, {what}.")


def check_classes(name: str, classes: int, rows: int) -> None:
    """Refuse labels that are measurements."""
    if classes > _FEW_CLASSES and 3 * classes > rows:
        raise SettingError(
            f"{name} has {classes} different labels in {rows} rows, more than one for every three. "
            "They look like measurements or ids. For a measured target, set task=regression. In a "
            "table, label-column chooses the column, and ignore-columns leaves one out."
        )
    limits.check_limit(classes, limits.CLASSES, f"classes in {name}")


def held_out_fifth(labels: NDArray[Any]) -> tuple[Rows, Rows]:
    """Split the rows for training and testing. A fixed fifth of each class is held out."""
    if len(labels) < 5:
        raise SettingError(f"{len(labels)} samples are too few to hold a fifth out.")
    order = np.lexsort((generator(0, "held out").random(len(labels)), labels))
    return np.sort(np.delete(order, slice(4, None, 5))), np.sort(order[4::5])


def label_warnings(
    classes: NDArray[Any], train: Rows, test: Rows, as_given: bool
) -> list[RunWarning]:
    """Warn of odd classes, and of two parts with other labels if the parts are `as_given`."""
    names = as_text(classes)
    warnings: list[RunWarning] = []
    if len(names) == 1:
        warnings.append(OneLabel(names[0]))
    if "-1" in names and set(names) != {"-1", "1"}:
        count = int((np.concatenate([train, test]) == names.index("-1")).sum())
        warnings.append(LabelMinusOne(count))
    sizes = np.bincount(np.concatenate([train, test]))
    if classes.dtype.kind == "U" and np.median(sizes) >= 5 and sizes.min() == 1:
        lone = [repr(names[index]) for index in np.flatnonzero(sizes == 1)]
        warnings.append(LoneLabel(_listed(lone)))
    unseen = np.setdiff1d(test, train)
    untested = np.setdiff1d(train, test)
    # A small test part misses rare classes by chance.
    if as_given and (unseen.size or np.isin(train, untested).mean() * len(test) > 10):
        warnings.append(
            PartLabelsDiffer(
                _listed([names[i] for i in untested]), _listed([names[i] for i in unseen])
            )
        )
    return warnings


def _listed(names: list[str]) -> str:
    listed = ", ".join(names[:5])
    if len(names) > 5:
        return f"{listed} and more"
    return listed or "none"
