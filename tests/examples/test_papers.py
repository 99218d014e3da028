"""Each example in examples/papers, against a formula or a calculation without the package."""

import ast
import math
import runpy
import types

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from tests.support import ROOT, SIGMAS

FILES = sorted((ROOT / "examples/papers").glob("*.py"))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def example(name):
    return types.SimpleNamespace(**runpy.run_path(str(ROOT / f"examples/papers/{name}.py")))


def close(count):
    """For the relative error of a mean square of so many Gaussian values."""
    return SIGMAS * math.sqrt(2 / count)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
@pytest.mark.slow
def test_each_draws_its_figure_with_public_names_alone(file, tmp_path, monkeypatch):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("flower_aircomp"):
            public = __import__(node.module, fromlist=["__all__"]).__all__
            assert {alias.name for alias in node.names} <= set(public)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    drawn = runpy.run_path(str(file), run_name="__main__")
    drawn["plt"].close("all")
    assert (tmp_path / f"{file.stem}.png").stat().st_size
    assert file.name in (ROOT / "docs/papers.md").read_text()


def test_hardware():
    hardware = example("hardware")
    assert hardware.relative_mse("adc:bits=2") == pytest.approx(0.1188, 2 * close(40_000))
    # The loudest of ten clients sets the range, so each is about 2.5% under the limit's amplitude.
    share = 1 / (1 + 1.539 / math.sqrt(4000)) ** 2

    def error(power):
        return power * (1 - (1 + (share * power) ** 2) ** -0.25) ** 2 * math.exp(-power)

    wanted = integrate.quad(error, 0, np.inf)[0]
    assert hardware.relative_mse("amplifier:back-off-db=0") == pytest.approx(
        wanted, 2 * close(40_000)
    )


def test_interference():
    interference = example("interference")
    rng = np.random.default_rng(1)
    sums = rng.normal(0, math.sqrt(10), 10**6)
    jamming = rng.normal(0, math.sqrt(1000), sums.size) * (rng.random(sums.size) < 0.01)
    received = np.clip(sums + jamming + rng.normal(0, math.sqrt(0.1), sums.size), -8, 8)
    squares = ((received - sums) / 10) ** 2
    mse = interference.mse(interference.SOURCES[0], 8)
    assert abs(mse - squares.mean()) < SIGMAS * squares.std() / math.sqrt(50_000)


def test_downlink():
    # The error e becomes (1 - step) e less the step times the mean of the clients' noise.
    floor = 0.3**2 * 0.01 / 10 / (1 - 0.7**2)
    assert example("downlink").distances(20)[-1] == pytest.approx(floor, close(2000))


def test_scheduling():
    found = example("scheduling").estimates(0.7)
    variance = 0.3 / 0.7 / 20
    assert abs(found.mean() - 1) < SIGMAS * math.sqrt(variance / 200)
    assert found.var() == pytest.approx(variance, close(200))


def test_shared_mask():
    mask = example("shared_mask")
    left = mask.OPTIMUM.copy()
    sizes = np.full(500, np.inf)
    for _ in range(30):
        chosen = np.argsort(-sizes, kind="stable")[:50]
        sizes[chosen] = np.abs(left[chosen])
        left[chosen] *= 0.7
    assert mask.distances(0, rounds=30)[-1] == pytest.approx(np.mean(left**2), 0.01)


def test_client_noise():
    epsilon, mse = example("client_noise").privacy_and_error(30, 1)
    variance = 30 + 0.01 * (1 / 100 + 1)
    mu = math.sqrt(10 / variance)

    def delta(epsilon):
        first, second = stats.norm.cdf(np.array([mu / 2, -mu / 2]) - epsilon / mu)
        return first - math.exp(epsilon) * second - 1e-5

    assert epsilon == pytest.approx(optimize.brentq(delta, 0, 20))
    assert mse == pytest.approx(variance / 30**2, close(1000))


def test_hierarchy():
    assert example("hierarchy").mse(8, 10) == pytest.approx(8 * 0.1 / 48**2, close(20_000))


def test_device_to_device():
    # Each mode of the ring shrinks by its eigenvalue, and gets noise of (mixing bound / 2)^2 N.
    eigenvalues = 0.5 + 0.5 * np.cos(2 * np.pi * np.arange(1, 8) / 8)
    floor = (0.25 * 0.01 / (1 - eigenvalues**2)).sum() / 8
    assert example("device_to_device").disagreements(20)[-1] == pytest.approx(floor, close(6000))


def test_mobility():
    places = -200 - 10 * np.arange(5)[:, None] + 15 * np.arange(1, 41)
    weakest = ((np.hypot(places, 20) / 100) ** -3).min(axis=0)
    np.testing.assert_allclose(example("mobility").errors(15), 0.1 / weakest / 25, close(5000))


def test_asynchronous():
    delays = np.array([1, 1, 2, 2, 3, 5, 8, 12])
    errors = [1.0]
    for number in range(1, 14):
        ready = delays[number % delays == 0]
        stale = [errors[number - delay] for delay in ready]
        errors.append(errors[-1] - 0.9 * np.average(stale, weights=1 / ready))
    found = example("asynchronous").distances(1, rounds=13)
    np.testing.assert_allclose(np.sqrt(found), np.abs(errors[1:]), atol=1e-3)
