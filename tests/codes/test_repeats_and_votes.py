"""Repeated numerals, and the share of votes that the channel overturns."""

import math

import numpy as np
import pytest
from scipy import special

from flower_aircomp import AirComp, formulas, sweep
from tests.support import assert_rate


def test_repeats_give_the_error_rate_of_so_much_more_power():
    (row,) = sweep("balanced:repeat=10", clients=3, snr_db=10, values=1e5).itertuples()
    assert_rate(row.errors, row.values, formulas.balanced_error_rate(5, 2, 20))
    assert row.uses_per_value == 20


@pytest.mark.parametrize("code", ["balanced", "trellis", "ldpc"])
def test_repeats_make_sums_exact_at_0_db(code):
    codes = [f"{code}:base=3,digits=1,repeat={repeat}" for repeat in (1, 100)]
    errors = sweep(codes, clients=3, snr_db=0, values=4000)["errors"]
    assert errors[0] > 400
    assert errors[1] == 0


@pytest.mark.parametrize(
    ("decoder", "expected"), [("sign", special.ndtr(-1)), ("count", special.ndtr(-1.25))]
)
def test_the_vote_error_counts_only_strict_majorities(decoder, expected):
    count = 40_000
    updates = np.ones((4, 2 * count))
    updates[0] = -1
    updates[1, count:] = -1  # the second half is tied, and the first has the margin 2
    snr_db = -20 * math.log10(2)
    air = AirComp(code=f"onebit:decoder={decoder}", snr_db=snr_db, seed=0, diagnostics=True)
    result = air.aggregate(updates)
    assert result.metrics["aircomp-vote-error"] == pytest.approx(np.mean(result.mean[:count] < 0))
    assert_rate(round(result.metrics["aircomp-vote-error"] * count), count, expected)
    assert (result.mean[count:] == 0).any() == (decoder == "count")
