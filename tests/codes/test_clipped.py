"""Codes with a clip, against their formulas for Gaussian values."""

import numpy as np
import pytest
from scipy import stats

from flower_aircomp import AirComp, AirCompError, over_the_air
from flower_aircomp.analysis.plan import predict
from flower_aircomp.codes import Frame, check_code, make_code
from tests.support import SIGMAS

SIZE = 2**17
CLOSE = SIGMAS * (2 / SIZE) ** 0.5
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("clip", "clipped", "power", "distortion", "noise"),
    [
        (0.5, 0.6171, 0.7405, 0.2625, 1.705),
        (1, 0.3173, 0.5161, 0.1073, 2.146),
        (2, 0.0455, 0.2301, 0.0104, 4.390),
    ],
)
def test_gain_power_and_error(clip, clipped, power, distortion, noise):
    check_code(code := make_code(f"analog:clip={clip}"))
    got = over_the_air(
        [RNG.laplace(size=SIZE) / 2**0.5],
        code=code,
        compression="rotate",
        snr_db=0,
        seed=int(2 * clip),
        diagnostics=True,
    )
    quiet = over_the_air(
        [RNG.normal(size=SIZE)], code=code, compression="rotate", snr_db=np.inf, diagnostics=True
    )
    assert got.metrics["aircomp-peak-power"] == 1
    assert got.metrics["aircomp-power"] == pytest.approx(power, abs=CLOSE)
    assert got.metrics["aircomp-clipped"] == pytest.approx(clipped, abs=CLOSE)
    assert got.metrics["aircomp-mse"] == pytest.approx(noise, rel=2 * CLOSE)
    assert quiet.metrics["aircomp-total-mse"] == pytest.approx(
        distortion, abs=CLOSE * distortion**0.5
    )
    assert predict(code, 2, 0).mse == pytest.approx((noise + 2 * distortion) / 12, rel=0.05)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"error_feedback": True},
        {"error_feedback": True, "bound": "previous"},
        {"compression": "random:keep=0.5"},
        {"channel": "rayleigh", "transceiver": "weakest:weighted=true"},
        {"channel": "rayleigh:threshold=1", "transceiver": "lyapunov"},
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_the_slope_is_one(settings):
    air = AirComp(
        **{"code": "analog:clip=0.5", "compression": "rotate", "snr_db": np.inf, **settings}
    )
    common, weights = RNG.normal(size=SIZE), np.array([9, 1, 3, 3])
    for _ in range(4):
        updates = RNG.normal(size=(4, SIZE)) + common * np.array([[1], [0], [0], [0]])
        got = air.aggregate(updates, weights)
        assert got.metrics["aircomp-peak-power"] <= 1 + 1e-6
        if got.clients["heard"].any():
            exact = np.average(updates, 0, weights * got.clients["heard"])
            assert got.mean @ exact / (exact @ exact) == pytest.approx(1, abs=CLOSE)


def test_what_it_needs():
    with pytest.raises(AirCompError, match="takes no bound=1"):
        AirComp(code="analog:clip=1", bound=1)
    with pytest.warns(UserWarning, match="Set compression=rotate"):
        AirComp(code="analog:clip=1").aggregate(np.eye(2))


@pytest.mark.parametrize(("spec", "boost"), [("fsk:", 2), ("onoff:base=5,digits=1,", 4)])
def test_an_average_limit_gives_the_active_symbol_the_others_power(spec, boost):
    check_code(make_code(f"{spec}power=average"))
    means = []
    for code, snr_db in ((spec, 10 * np.log10(boost)), (f"{spec}power=average", 0)):
        got = over_the_air(
            np.ones((3, 64)),
            code=code,
            snr_db=snr_db,
            transceiver="none",
            channel="rayleigh:subcarriers=8",
        )
        means.append(got.mean)
    assert got.metrics["aircomp-peak-power"] == pytest.approx(1)  # over an OFDM symbol
    np.testing.assert_allclose(*means, atol=1e-4)


def test_last_rounds_level_is_not_trusted_blindly():
    air = AirComp(code="analog:clip=0.5", compression="rotate", snr_db=np.inf, bound="previous")
    air.aggregate(np.zeros((1, SIZE)))
    update = RNG.normal(size=SIZE)
    assert air.aggregate([update]).mean @ update / SIZE == pytest.approx(1, abs=CLOSE)
    with pytest.warns(UserWarning, match="2 times as large"):
        air.aggregate([2 * RNG.normal(size=SIZE)])


@pytest.mark.parametrize(
    ("levels", "clip", "error"), [(3, 1.22, 0.190), (5, 1.68, 0.082), (25, 2.78, 0.0054)]
)
def test_the_nearest_level_leaves_the_error_of_the_best_uniform_quantizer(levels, clip, error):
    values = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000).astype(np.float32)
    code = make_code(f"balanced:levels={levels},clip={clip},rounding=nearest")
    coded = code.represent(values, Frame(values.size))
    assert np.mean((coded - values) ** 2) == pytest.approx(error, 0.03)
    for deviation in (1, 0.3):
        slope = code.represent(values * deviation, Frame(values.size)) @ values / values.size
        assert code.gaussian_slope(np.array([deviation])) == pytest.approx(slope / deviation, 1e-3)


@pytest.mark.parametrize(
    "code",
    [
        "balanced:base=3,digits=1,clip=0.5",
        "trellis:base=3,digits=1,clip=1.2,rounding=nearest",
        "ldpc:clip=1,residual=true",
    ],
)
def test_a_numeral_code_with_a_clip_keeps_its_contract_and_has_a_slope_of_1(code):
    check_code(make_code(code))
    count = 2**16
    updates = list(np.random.default_rng(0).normal(size=(3, count)))
    air = AirComp(code=code, compression="rotate", snr_db=40, diagnostics=True)
    metrics = air.aggregate(updates, [3, 3, 2]).metrics
    deviation = np.sqrt(metrics["aircomp-total-mse"] / metrics["aircomp-mean-power"] / count)
    assert abs(metrics["aircomp-slope"] - 1) < SIGMAS * deviation
    assert metrics["aircomp-peak-power"] <= 1


@pytest.mark.parametrize(
    ("clip", "weights", "differences"),
    [(1.2, [5, 1], False), (8, [1, 1], False), (8, [1, 1], True)],
)
def test_values_that_round_to_zero_get_a_warning(clip, weights, differences):
    code = f"balanced:base=3,digits=1,clip={clip},rounding=nearest"
    air = AirComp(code=code, compression="rotate", difference_coding=differences)
    with pytest.warns(UserWarning, match="round to zero"):
        air.aggregate(RNG.normal(size=(2, 512)), weights)
