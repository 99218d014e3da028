import numpy as np
import pytest
from scipy import stats

from flower_aircomp.base.numerics.streams import fill_uniform, normal, stream_key
from tests.support import SIGMAS, assert_rate

COUNT = 2**20


def uniform(*name, start=0, count=COUNT):
    out = np.empty(count, np.float32)
    fill_uniform(stream_key(*name), start, out)
    return out


def assert_independent(first, second):
    table = np.histogram2d(first, second, 32, [[-1, 1], [-1, 1]])[0]
    assert 1e-5 < stats.chisquare(table.reshape(-1)).pvalue < 1 - 1e-5


@pytest.mark.parametrize("other", [(1, "r", 1, 0), (0, "s", 1, 0), (0, "r", 2, 0), (0, "r", 1, 1)])
def test_streams_differ_by_seed_purpose_round_and_client(other):
    assert_independent(uniform(0, "r", 1, 0), uniform(*other))


@pytest.mark.parametrize("lag", [1, 2, 3, 8, 256, 2**16, 2**17, 2**24])
def test_positions_are_independent(lag):
    count = min(lag, COUNT)
    starts = range(0, 2 * COUNT, 2 * count) if lag >= 256 else None
    if starts is None:
        pairs = uniform(0, "r", count=2 * lag * COUNT // 4).reshape(-1, 2 * lag)
        assert_independent(pairs[:, 0], pairs[:, lag])
    else:
        first = [uniform(0, "r", start=start, count=count) for start in starts]
        second = [uniform(0, "r", start=start + lag, count=count) for start in starts]
        assert_independent(np.concatenate(first), np.concatenate(second))


def test_errors_of_many_clients_add_as_independent_ones_do():
    total = sum(uniform(0, "r", 1, client, count=2**16).astype(float) for client in range(500))
    assert total.var() / (500 / 3) == pytest.approx(1, abs=SIGMAS * (2 / 2**16) ** 0.5)


def test_a_draw_does_not_depend_on_the_chunk():
    key, cuts = stream_key(3, "noise"), [0, 1, 2, 9, 100, 1001, 5000]
    parts = [normal(key, a, b - a) for a, b in zip(cuts, cuts[1:], strict=False)]  # noqa: RUF007
    assert np.array_equal(np.concatenate(parts), normal(key, 0, 5000))
    assert np.array_equal(uniform(0, "r", start=77, count=23), uniform(0, "r", count=100)[77:])


def test_noise_is_gaussian_and_white():
    draws = normal(stream_key(0, "noise"), 0, 2 * COUNT).astype(float)
    assert stats.kstest(draws, "norm").pvalue > 1e-5
    flat = 2 * stats.norm.cdf(draws) - 1
    assert_independent(flat[::2], flat[1::2])
    assert_independent(flat[1:-1:2], flat[2::2])


def test_noise_is_right_in_its_tails():
    """Down to a two-sided chance of 1e-7, where a billion draws should give about 100."""
    edges, chunks = np.array([3, 4, 4.5, 5, 5.33]), 1000
    above = below = np.zeros(len(edges))
    for chunk in range(chunks):
        draws = normal(stream_key(0, "noise", chunk // 200), chunk % 200 * COUNT, COUNT)
        far = draws[np.abs(draws) > 3][:, None]
        above, below = above + (far > edges).sum(axis=0), below + (far < -edges).sum(axis=0)
    for edge, high, low in zip(edges, above, below, strict=True):
        assert_rate(high + low, chunks * COUNT, 2 * stats.norm.sf(edge))
        assert_rate(high, high + low, 0.5)
