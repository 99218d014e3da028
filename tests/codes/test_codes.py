import itertools

import numpy as np
import pytest

from flower_aircomp.analysis.simulation import Point, simulate
from flower_aircomp.base.errors import SettingError
from flower_aircomp.codes import Frame, make_code
from flower_aircomp.codes.kernels.polynomials import POLYNOMIALS
from tests.support import SIGMAS, assert_rate
from tools import search_trellis


def tally(spec, clients, snr_db, values):
    return simulate(Point.of(spec, "awgn", clients, snr_db), values)


@pytest.mark.parametrize("spec", ["balanced", "balanced:levels=4", "balanced:base=9,digits=5"])
@pytest.mark.parametrize(
    "value", [-1, -0.9999, -0.31, 0, 0.004, 0.77, np.nextafter(np.float32(1), 0), 1]
)
def test_rounding_is_unbiased_and_stays_in_range(spec, value):
    code, count = make_code(spec), 400_000
    values = np.full(count, value, np.float32)
    levels = code.quantize(values, Frame(count))
    assert 0 <= levels.min() <= levels.max() <= min(levels.min() + 1, code.level_count - 1)
    place = (float(values[0]) + 1) / 2 * (code.level_count - 1)
    assert_rate((levels - np.floor(place)).sum(), count, place % 1, rounding=2e-6)


def test_rounding_is_fresh_for_each_client_and_round():
    code, halves = make_code("balanced:levels=2"), np.zeros(100_000, np.float32)
    frames = [Frame(halves.size, (c,), round=r) for c, r in itertools.product((0, 1), (1, 2))]
    for first, second in itertools.combinations(frames, 2):
        agreed = (code.quantize(halves, first) == code.quantize(halves, second)).sum()
        assert_rate(agreed, halves.size, 0.5)


@pytest.mark.parametrize(("base", "digits", "levels"), [(5, 2, 25), (255, 2, 65025), (3, 4, 80)])
def test_digits_are_the_balanced_numeral_of_the_centred_level(base, digits, levels):
    code = make_code(f"balanced:base={base},digits={digits},levels={levels}")
    numerals = code.modulate(np.arange(levels), Frame(levels)).samples.reshape(levels, digits)
    assert np.abs(numerals).max() == base // 2
    assert np.array_equal(
        numerals @ base ** np.arange(digits), np.arange(levels) - (levels - 1) // 2
    )


def test_the_balanced_decoder_does_not_clamp():
    assert make_code("balanced").demodulate(np.float32([3.4, 5.1]), Frame(1)) == 7 + 50 + 12


@pytest.mark.parametrize("shaping", ["z", "a2", "d4", "e8"])
def test_nested_power_is_1_when_all_send_one_constant(shaping):
    code, values = make_code(f"nested:shaping={shaping}"), np.ones(50_000, np.float32)
    signals = [
        code.encode(values, Frame(values.size, (client,), 2, round=number)).samples.astype(float)
        for client, number in ((0, 1), (1, 1), (0, 2))
    ]
    for signal in signals:
        assert (signal**2).mean() == pytest.approx(
            1, abs=SIGMAS * (signal**2).std() / signal.size**0.5
        )
    for other in signals[1:]:
        assert abs((signals[0] * other).mean()) < SIGMAS / other.size**0.5


@pytest.mark.parametrize(("spec", "clients"), [("nested", 1000), ("nested:levels=4001", 100)])
def test_nested_sums_are_exact_in_a_large_field(spec, clients):
    code, values = make_code(spec), np.float32([-1, 1, 0, 1, -1])
    signals = [code.encode(values, Frame(5, (c,), clients)).samples for c in range(clients)]
    received = np.sum(signals, axis=0, dtype=float).astype(np.float32)
    sums = code.demodulate(received, Frame(5, range(clients), clients))
    assert np.array_equal(sums, (values + 1) / 2 * (code.levels - 1) * clients)


@pytest.mark.parametrize("spec", ["balanced", "trellis", "nested", "nested:shaping=d4,values=2"])
def test_the_lattice_view_puts_clean_sums_on_the_integers(spec):
    code, values = make_code(spec), np.float32([0, 0, 0.3, -0.8, 1, 0.1])
    signals = [code.encode(values, Frame(6, (client,), 3)) for client in range(3)]
    received = sum(signal.samples * signal.gain for signal in signals).astype(np.float32)
    view = code.lattice_view(received, Frame(6, range(3), 3))
    np.testing.assert_allclose(view, np.rint(view), atol=1e-4)
    assert round(view[0]) == 0 < np.abs(view).max()


def test_a_field_too_small_for_the_clients_is_refused():
    code = make_code("nested:prime=53")
    code.check_clients(2)
    with pytest.raises(SettingError, match=r"prime=53 is too small.*Use 73"):
        code.encode(np.zeros(1, np.float32), Frame(1, invited=3))


def test_a_lattice_finer_than_the_samples_is_refused():
    code = make_code("nested:shaping=e8,values=7,levels=16000,generator=random")
    with pytest.raises(SettingError, match="closer together"):
        code.decode(np.zeros(8, np.float32), Frame(7, range(1000), 1000))


def test_mmse_scaling_helps_at_a_low_snr():
    spec = "nested:levels=2,shaping=e8,values=4"
    mmse, one = (tally(spec + end, 1, 3, 40_000).errors for end in ("", ",scaling=one"))
    assert mmse < one - 4 * SIGMAS * one**0.5


def reference_encode(digits, base, feedback, taps, stride):
    """The recursion as the docs give it."""
    past, inputs, parities = [0] * len(feedback), [], []
    for step in range(len(digits) + len(feedback)):
        pull = int(np.dot(feedback, past))
        inputs.append(digits[step] if step < len(digits) else -pull)
        newest = (inputs[-1] + pull) % base
        if step % stride == 0 or step >= len(digits):
            parities.append(np.dot(taps, [newest, *past]))
        past = [newest, *past[:-1]]
    return (np.array(inputs + parities) + base // 2) % base - base // 2


@pytest.mark.parametrize(("base", "memory", "rate"), POLYNOMIALS)
def test_viterbi_finds_the_closest_lattice_point(base, memory, rate):
    code, length = make_code(f"trellis:base={base},memory={memory},rate={rate}").convolutional, 4
    inputs = np.array(list(itertools.product(range(-(base // 2), base // 2 + 1), repeat=length)))
    polynomials = POLYNOMIALS[base, memory, rate]
    words = np.array([reference_encode(row, base, *polynomials, code.stride) for row in inputs])
    assert np.array_equal(code.encode(inputs.astype(np.int8)), words)

    received = np.random.default_rng(0).uniform(-20, 20, (150, words.shape[1])).astype(np.float32)
    lifted = words + base * np.rint((received[:, None] - words) / base)
    distances = ((lifted - received[:, None]) ** 2).sum(axis=2)
    chosen = (lifted[:, :, :length] == code.decode(received, length)[:, None]).all(axis=2)
    assert (chosen.sum(axis=1) == 1).all()
    # The decoder rounds each squared distance down to a multiple of 2**-15.
    assert (distances[chosen] - distances.min(axis=1)).max() <= words.shape[1] * 2**-15


def test_the_default_trellis_meets_its_target():
    result = tally("trellis", 2, 15.5, 4_000_000)
    assert result.interval()[1] <= 1e-5
    assert result.uses / result.values <= 4.05


def test_trellis_errors_do_not_depend_on_the_clients():
    """With one noise, the same values are wrong whatever the sum, but for float32 near-ties."""
    errors = [tally("trellis", clients, 12.5, 65_536).errors for clients in (1, 10, 200)]
    assert min(errors) > 300
    assert max(errors) - min(errors) <= 10


def test_the_search_gives_the_committed_polynomials():
    assert search_trellis.search(3, 1, 1) == POLYNOMIALS[3, 1, "1/2"]


@pytest.mark.parametrize(
    ("spec", "snr_db"), [("orthogonal", 12), ("orthogonal", 22), ("onebit", 10)]
)
def test_the_baselines_match_their_formulas(spec, snr_db):
    result = tally(spec, 6, snr_db, 200_000)
    assert_rate(
        result.errors, result.values, make_code(spec).error_rate(Frame(1, range(6), 6, snr_db))
    )
    assert result.uses / result.values == {"orthogonal": 12, "onebit": 1}[spec]


@pytest.mark.parametrize("spec", ["analog:repeat=3", "balanced", "orthogonal:base=3,digits=3"])
def test_the_channel_mse_matches_its_formula(spec):
    result = tally(spec, 4, 10, 200_000)
    wanted = make_code(spec).channel_mse(Frame(1, range(4), 4, 10)) / 4**2
    # The squared errors' kurtosis is under 10 at this SNR.
    assert result.channel_squares / result.values == pytest.approx(
        wanted, SIGMAS * (9 / 200_000) ** 0.5
    )
