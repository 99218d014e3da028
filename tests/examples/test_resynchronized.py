"""The example behind the README's figure."""

import runpy
import types

import numpy as np
import pytest

from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def example():
    return types.SimpleNamespace(**runpy.run_path(str(ROOT / "examples/resynchronized_analog.py")))


def test_without_noise_it_is_gradient_descent_at_a_cost_that_grows(example):
    problem = example.Problem(4)
    scheme = example.Resynchronized(4, np.inf, 0, period=2)
    uses, models = zip(*example.descend(problem, scheme, 0.2, 0, budget=14), strict=True)
    assert uses == (1, 2, 7, 8, 9, 14)
    shrunk = np.linalg.matrix_power(np.eye(512) - 0.2 * problem.hessian, 6) @ problem.optimum
    np.testing.assert_allclose(models[-1], problem.optimum - shrunk, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_exact_sums_reach_1e_12_at_0_db_within_400_uses(example, seed):
    problem = example.Problem(100)
    code = "ldpc:base=3,digits=1,clip=1.2,rounding=nearest,rate=2/3,repeat=12"
    settings = {"code": code, "compression": "rotate", "difference_coding": True}
    aggregate = example.over_one_channel(snr_db=0, seed=seed, **settings)
    *_, (_, model) = example.descend(problem, aggregate, 0.8, 0, budget=400)
    assert problem.gap(model) <= 1e-12
