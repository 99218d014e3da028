from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flower_aircomp import sweep
from flower_aircomp.codes import Frame, Signal, check_code, make_code
from flower_aircomp.codes.builtin.analog import Analog
from flower_aircomp.codes.builtin.balanced import Balanced
from flower_aircomp.codes.framing import decode_bands
from flower_aircomp.codes.kernels.polynomials import POLYNOMIALS
from flower_aircomp.codes.registry import CODES
from tests.release.pam_code import Pam
from tests.support import SIGMAS


@st.composite
def numerals(draw, name, bases):
    base, digits = draw(bases), draw(st.integers(1, 4))
    return f"{name}:base={base},digits={digits},levels={draw(st.integers(2, base**digits))}"


@st.composite
def nested(draw):
    shaping, dimension = draw(st.sampled_from([("z", 2), ("a2", 2), ("d4", 4), ("e8", 8)]))
    values, levels = draw(st.integers(1, dimension - 1)), draw(st.integers(2, 300))
    generator = draw(st.sampled_from(["best", "random"]))
    return f"nested:shaping={shaping},values={values},levels={levels},generator={generator}"


odd = st.integers(1, 200).map(lambda half: 2 * half + 1)
specs = st.one_of(
    numerals("balanced", odd),
    numerals("orthogonal", odd),
    numerals("trellis", st.sampled_from([3, 5, 7])),
    numerals("trellis", st.just(5)).map(lambda spec: spec + ",rate=2/3"),
    nested(),
    st.integers(1, 5).map("analog:repeat={}".format),
    st.floats(1e-9, 10).map("onebit:step={}".format),
)


@pytest.mark.parametrize(
    "spec",
    [
        *CODES,
        "balanced:levels=2",
        "balanced:base=3,digits=20",
        "balanced:base=255,digits=2",
        "balanced:base=1001,digits=3,levels=1000000",
        "analog:repeat=3,power=average",
        "nested:levels=4001",
        "nested:shaping=z,scaling=one,generator=random",
        "nested:shaping=d4,values=3,levels=24",
        "nested:shaping=e8,values=4,prime=1009",
        *(f"trellis:base={b},memory={m},rate={r},digits=1" for b, m, r in POLYNOMIALS),
    ],
)
def test_every_code_keeps_the_contract(spec):
    check_code(make_code(spec))


@given(specs, st.integers(1, 600), st.integers(1, 6), st.integers(0, 99))
def test_a_round_trip_is_exact_and_within_one_level(spec, count, clients, seed):
    code = make_code(spec)
    updates = np.random.default_rng(seed).uniform(-1, 1, (clients, count)).astype(np.float32)
    own = [Frame(count, (client,), clients, seed=seed) for client in range(clients)]
    signals = [code.encode(*pair) for pair in zip(updates, own, strict=True)]
    sums = decode_bands(
        code,
        Frame(count, range(clients), clients, seed=seed),
        lambda band: sum(signals[c].samples * float(signals[c].gain) for c in band.senders).astype(
            "f"
        ),
    )
    represented = sum(code.represent(*pair) for pair in zip(updates, own, strict=True))
    np.testing.assert_allclose(sums, represented, atol=1e-6)
    assert (
        np.abs(sums - updates.sum(axis=0)).max() <= clients * getattr(code, "level_step", 1) + 1e-6
    )


class TooLoud(Balanced):
    def to_signal(self, symbols):
        return Signal(symbols, 1.0)


class CountsTheInvited(Balanced):
    def demodulate(self, samples, frame):
        return self.from_digits(samples, 2.0, frame.invited)


class IgnoresItsPosition(Balanced):
    def encode(self, values, frame):
        return super().encode(values, Frame(frame.count))


class MiscountsItsUses(Balanced):
    def uses(self, count):
        return count


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (TooLoud, "power 4"),
        (CountsTheInvited, "1 of 5 clients"),
        (IgnoresItsPosition, "where frames end"),
        (MiscountsItsUses, "length"),
    ],
)
def test_the_checks_catch_a_broken_code(broken, reason):
    with pytest.raises(AssertionError, match=reason):
        check_code(broken())


class Rounding(Analog):
    def encode(self, values, frame):
        return Signal(np.round(values, 1))


class Doubling(Analog):
    def decode(self, samples, frame):
        return 2 * super().decode(samples, frame)

    def represent(self, values, frame):
        return 2 * super().represent(values, frame)


class Placeless(Balanced):
    def represent(self, values, frame):
        return super().represent(values, replace(frame, start=0))


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        (Rounding, "must override `represent`"),
        (Doubling, "`represent` has an MSE of 0.33"),
        (Placeless, "`represent` depends on where frames end"),
    ],
)
def test_a_wrong_represent_is_caught(kind, reason):
    with pytest.raises(AssertionError, match=reason):
        check_code(kind())


def test_a_code_may_round_to_the_nearest_level():
    class Nearest(Pam):
        def quantize(self, values, frame):
            return np.rint((values + 1) / self.level_step).astype(int)

    check_code(Nearest())
    row = sweep(Nearest(), clients=1, snr_db=np.inf, values=1e5).iloc[0]
    assert row.total_mse == pytest.approx(
        Nearest().level_step ** 2 / 12, rel=SIGMAS * 0.9 / 1e5**0.5
    )
