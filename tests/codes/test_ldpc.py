import hashlib
import itertools
import sys

import numpy as np
import pytest

from flower_aircomp import over_the_air, plan, sweep
from flower_aircomp.codes import check_code, make_code
from flower_aircomp.codes.kernels.accumulate import draw_graph
from flower_aircomp.codes.kernels.sum_product import decode_words
from tests.support import ROOT, SIGMAS, aircomp

HYBRID = "ldpc:rate=2/3,residual=true"


def parity_checks(graph):
    matrix = np.zeros((graph.size - graph.digits, graph.size), int)
    rows = np.repeat(np.arange(len(matrix)), np.diff(graph.starts))
    np.add.at(matrix, (rows, graph.symbols), graph.factors)
    return matrix


@pytest.mark.parametrize(
    "spec",
    [
        "ldpc:base=3,digits=3,rate=2/3",
        "ldpc:base=7,digits=1,levels=5",
        HYBRID,
        "balanced:residual=true,levels=24",
        "orthogonal:residual=true",
        "trellis:residual=true,base=3",
    ],
)
def test_the_contract(spec):
    check_code(make_code(spec), 3)


@pytest.mark.parametrize(
    ("base", "digits", "checks"), [(5, 1, 1), (3, 2, 1), (7, 5, 3), (5, 300, 300)]
)
def test_every_word_keeps_its_checks(base, digits, checks):
    graph = draw_graph(base, digits, checks)
    words = graph.encode(np.random.default_rng(0).integers(-1, 2, (20, digits), np.int8))
    assert not (words @ parity_checks(graph).T % base).any()
    assert np.abs(words).max() <= base // 2


def test_the_graph_is_the_same_for_good():
    graph = make_code("ldpc").graph(8192)
    data = np.concatenate([graph.starts, graph.symbols, graph.factors]).astype("<i4").tobytes()
    assert hashlib.sha256(data).hexdigest()[:16] == "b18964a98c279364"


@pytest.mark.parametrize(("base", "digits", "variance"), [(3, 6, 0.1), (5, 4, 0.12)])
def test_a_tiny_code_against_brute_force(base, digits, variance):
    graph, rng, trials = draw_graph(base, digits, digits), np.random.default_rng(0), 1000
    symbols = range(-(base // 2), base // 2 + 1)
    words = graph.encode(np.array(list(itertools.product(symbols, repeat=digits)), np.int8))
    sent = words[rng.integers(len(words), size=trials)] + base * rng.integers(
        -9, 9, (trials, graph.size)
    )
    received = np.float32(sent + rng.normal(scale=variance**0.5, size=sent.shape))
    points = words + base * np.rint((received[:, None] - words) / base)
    closest = points[np.arange(trials), ((received[:, None] - points) ** 2).sum(2).argmin(1)]
    decoded, failed = decode_words(graph, received, variance)
    # So short a graph is full of cycles, on which sum-product is not exact.
    assert (decoded != closest[:, :digits]).any(axis=1).mean() < 0.05
    assert (np.rint(received) != closest)[:, :digits].any(axis=1).mean() > 0.3
    assert failed < 0.05 * trials


def test_without_cycles_it_is_exact():
    graph, rng = draw_graph(5, 3, 1), np.random.default_rng(0)
    words = graph.encode(np.array(list(itertools.product(range(-2, 3), repeat=3)), np.int8))
    received = np.float32(rng.normal(scale=0.4, size=(500, 4)))
    gaps = (received[:, None] - words + 2.5) % 5 - 2.5
    likelihoods = np.exp(-(gaps**2).sum(axis=2) / (2 * 0.16))
    chances = np.einsum("tw,wsr->tsr", likelihoods, words[..., None] == np.arange(-2, 3))
    likeliest, (second, first) = chances.argmax(axis=2) - 2, np.sort(chances).T[-2:]
    clear = ~(likeliest @ parity_checks(graph).T % 5)[:, 0].astype(bool) & (
        first > 1.05 * second
    ).all(axis=0)
    assert clear.mean() > 0.7
    assert np.array_equal(
        decode_words(graph, received, 0.16)[0][clear] % 5, likeliest[clear, :3] % 5
    )


def test_at_12_5_db_no_sum_is_wrong_and_errors_do_not_depend_on_the_clients():
    assert sweep("ldpc", clients=1, snr_db=12.5, values=2**19)["errors"][0] <= 5
    rows = sweep("ldpc", clients=[1, 10, 200], snr_db=11.8, values=2**14)
    assert rows["errors"].min() > 0
    assert rows["errors"].max() - rows["errors"].min() <= 2  # float32 rounds a larger sum more


@pytest.mark.slow
def test_the_error_rate_over_ten_million_values():
    assert sweep("ldpc", clients=10, snr_db=12.5, values=1e7)["error_rate"][0] <= 1e-5


def test_a_block_that_fails_is_rounded_and_counted():
    ours, plain = sweep(["ldpc", "balanced"], clients=3, snr_db=5, values=2**16)["mse"]
    assert ours == pytest.approx(plain, rel=SIGMAS * (4 / 2**16) ** 0.5)
    update = [np.random.default_rng(0).normal(size=4810)]
    low, high = (over_the_air(update, code="ldpc", snr_db=db).metrics for db in (5, 20))
    assert (low["aircomp-failed-blocks"], high["aircomp-failed-blocks"]) == (2, 0)
    assert high["aircomp-channel-uses"] == 4 * 4810


@pytest.mark.parametrize(
    ("spec", "snr_db"),
    [("balanced:residual=true", 30), ("trellis:residual=true", 18), (HYBRID, 15)],
)
def test_with_the_remainder_the_sums_mse_is_the_noise_over_the_levels(spec, snr_db):
    rows = sweep(spec, clients=[1, 20], snr_db=[snr_db, 70], values=2**15)
    wanted = 10 ** (-rows["snr_db"] / 10) / 24**2
    np.testing.assert_allclose(rows["total_mse"] * rows["clients"] ** 2, wanted, rtol=0.05)


@pytest.mark.slow
def test_the_hybrid_beats_analog_at_four_uses_and_the_plan_knows():
    rows = sweep([HYBRID, "analog:repeat=4"], clients=10, snr_db=15, values=2**16)
    assert rows["uses_per_value"].tolist() == [4, 4]
    gain = 10 * np.log10(rows["total_mse"][1] / rows["total_mse"][0])
    assert gain == pytest.approx(21.6, abs=4.35 * SIGMAS * (4 / 2**16) ** 0.5)
    assert plan(clients=10, snr_db=15, uses=4)["code"][0] == "ldpc:residual=true,rate=2/3"


@pytest.mark.slow
def test_the_least_squares_example(tmp_path):
    printed = aircomp(ROOT / "examples/least_squares.py", program=sys.executable, cwd=tmp_path)
    distances = dict(line.rsplit(": ", 1) for line in printed.stdout.splitlines())
    assert float(distances[f"bound=1.0 {HYBRID}"]) < float(distances["bound=1.0 analog"]) / 10
