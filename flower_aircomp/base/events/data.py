"""Warnings about the reference app's data set."""

from flower_aircomp.base.events.event import RunWarning


class ColumnsWithoutTable(RunWarning):
    setting: str
    sentence = "{setting} has no effect: this data set is not a table."


class OneTarget(RunWarning):
    target: float
    sentence = "All samples have the target {target:g}, so there is nothing to learn."


class LabelsLikeMeasurements(RunWarning):
    source: str
    count: int
    low: float
    high: float
    sentence = (
        "{source} has {count} whole numbers from {low:g} to {high:g}, and each is trained as a "
        "class. If they are measurements, set task=regression. In a table, label-column chooses "
        "the column."
    )


class LeastSquaresMixed(RunWarning):
    sentence = "The clients of least-squares keep their own rows only with partition=natural."


class LabelColumnWithoutTable(RunWarning):
    sentence = "label-column has no effect: this data set has no columns."


class FeatureScalesDiffer(RunWarning):
    feature: int
    times: float
    sentence = (
        "The features' scales differ greatly: feature {feature} varies {times:.0f} times as much "
        "as a typical feature, and so dominates the others. Set standardize=feature to scale each "
        "feature by itself, or standardize=global to keep the scales."
    )


class PartScalesDiffer(RunWarning):
    test_mean: float
    test_deviation: float
    train_mean: float
    train_deviation: float
    sentence = (
        "The test samples are on another scale than the training samples: their mean and "
        "deviation are {test_mean:.3g} and {test_deviation:.3g}, against {train_mean:.3g} and "
        "{train_deviation:.3g}. Prepare both parts alike."
    )


class SpellingsJoined(RunWarning):
    what: str
    names: str
    sentence = "The {what} {names} differ only in case or spaces, so they count as one."


class SpellingsKeptApart(RunWarning):
    what: str
    names: str
    sentence = "The {what} {names} differ only in case, but are kept apart."


class NameLikeMissing(RunWarning):
    names: str
    what: str
    sentence = (
        "{names} counts among the {what}. If it stands for a missing value, take those samples out."
    )


class OneLabel(RunWarning):
    label: str
    sentence = "All samples have the label {label}, so there is nothing to learn."


class LabelMinusOne(RunWarning):
    count: int
    sentence = (
        "{count} samples have the label -1, which is trained as a class of its own. If it means "
        "unlabelled, take those samples out."
    )


class LoneLabel(RunWarning):
    labels: str
    sentence = "Only one sample has the label {labels}. It may be a typing error, or a header."


class PartLabelsDiffer(RunWarning):
    only_in_train: str
    only_in_test: str
    sentence = (
        "The labels of the two parts differ. Only in the training part: {only_in_train}. Only in "
        "the test part: {only_in_test}."
    )
