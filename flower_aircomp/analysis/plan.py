"""Which code to pick for a number of clients, an SNR and a bandwidth."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from flower_aircomp.analysis.simulation import Point, PointSettings, simulate
from flower_aircomp.base.errors import SettingError
from flower_aircomp.codes import Code, make_code
from flower_aircomp.codes.registry import CODES

_COUNTED_VALUES = 2**20  # the size of the model for which real channel uses are counted
_ENCODED_VALUES = 500_000  # over all clients, in one simulation


@dataclass(frozen=True)
class Option:
    """One code's prediction, for equal weights and updates uniform in [-1, 1]."""

    code: str
    mse: float
    """The MSE of the mean update, from quantization and channel together."""
    error_rate: float | None
    uses_per_value: float
    power: str
    method: str
    simulated_values: int | None


def predict(code: Code, clients: int, snr_db: float) -> Option:
    """Predict a code's errors by its formulas if it has them, else by a short simulation."""
    point = Point.of(code, "awgn", clients, snr_db)
    unit = math.sqrt(1 / 3) if code.unit_rms else 1.0
    if code.saturation:
        point = Point(PointSettings(code=code, snr_db=snr_db, compression="rotate"), clients)
    frame = point.frame(clients, snr_db)
    channel_mse = code.channel_mse(frame)
    quantization_mse = code.quantization_mse
    error_rate = code.error_rate(frame)
    values = None
    if channel_mse is not None and quantization_mse is not None:
        mse = (channel_mse + clients * quantization_mse) * (unit / clients) ** 2
    else:
        tally = simulate(point, max(4096, _ENCODED_VALUES // clients))
        values = tally.values
        mse = tally.total_squares / tally.values
        if quantization_mse is not None:  # known exactly, so that only the channel's part is noisy
            mse = quantization_mse * unit**2 / clients + tally.channel_squares / values
        if code.exact:
            error_rate = tally.errors / values
    return Option(
        code.spec,
        mse,
        error_rate,
        code.uses(_COUNTED_VALUES) * code.band_count(clients) / _COUNTED_VALUES,
        "peak" if code.peak_limited else "average",
        "formula" if values is None else "simulation",
        values,
    )


def plan(
    clients: int,
    snr_db: float,
    uses: float,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> list[Option]:
    """Rank the settings of every installed code that fit in `uses` a value, by their MSE."""
    codes: list[Code] = []
    for name in CODES:
        with contextlib.suppress(SettingError):  # `aircomp list` tells why one does not load
            codes += CODES[name].candidates(uses, clients)
    codes = [code for code in codes if code.rate_in_uses * code.band_count(clients) <= uses + 1e-9]
    options = []
    for done, code in enumerate(codes, 1):
        with contextlib.suppress(SettingError):  # it cannot serve so many clients
            code.check_clients(clients)
            options.append(predict(code, clients, snr_db))
        progress(done, len(codes))
    if not options:
        raise SettingError(f"No code fits in {uses:g} uses a value. Analog, the shortest, takes 1.")
    return sorted(options, key=lambda option: (option.mse, option.uses_per_value))


def best_of_each(options: list[Option], count: int) -> list[Option]:
    """Return the first `count` settings of each code."""
    seen: Counter[str] = Counter()
    kept = []
    for option in options:
        name = make_code(option.code).name
        seen[name] += 1
        if seen[name] <= count:
            kept.append(option)
    return kept
