"""Each built-in scheme against its closed form."""

import math

import numpy as np
import pytest

from flower_aircomp import AirComp, sweep
from flower_aircomp.reproductions.registry import REPRODUCTIONS
from flower_aircomp.results import spec_options
from flower_aircomp.schemes.registry import SCHEMES

SEEDS = 12
STUDENTS_T = 7.5
"""With 12 seeds, a right result falls outside so many standard errors once in 80,000 times."""


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [name for name, scheme in SCHEMES.items() if scheme.check])
def test_a_scheme_meets_its_check(name):
    check = SCHEMES[name].check
    arguments = {"values": 1e4, **check.arguments}
    tables = [sweep(scheme=name, seed=seed, **arguments) for seed in range(SEEDS)]
    measured = [table[check.column].item() for table in tables]
    tolerance = STUDENTS_T * np.std(measured, ddof=1) / math.sqrt(SEEDS)
    assert np.mean(measured) == pytest.approx(check.expected(), abs=tolerance)
    assert tolerance <= 0.25 * check.expected()  # or the check would say little


def test_a_scheme_with_no_check_is_exact_or_has_a_reproduction():
    unchecked = {name for name, scheme in SCHEMES.items() if not scheme.check}
    assert unchecked - REPRODUCTIONS.keys() == {"ideal"}
    updates = np.random.default_rng(0).normal(size=(3, 5))
    np.testing.assert_allclose(AirComp(scheme="ideal").aggregate(updates).mean, updates.mean(0))


@pytest.mark.parametrize("name", SCHEMES)
def test_each_value_that_a_scheme_would_tune_is_valid(name):
    scheme = SCHEMES[name]
    for key, values in {**scheme.tune, **scheme.tune_on_fading}.items():
        setting = key.partition(".")[0]
        specs = {
            spec_options.with_changed(setting, scheme.settings[setting], {key: value})
            for value in values
        }
        assert len(specs) == len(values)
