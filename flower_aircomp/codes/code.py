"""What every code is."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.quantizer import dequantize, round_stochastically
from flower_aircomp.formulas import noise_variance
from flower_aircomp.specs import Named
from flower_aircomp.streams import stream_key

Values = NDArray[np.float32]
Sums = NDArray[np.float64]


@dataclass(frozen=True)
class Frame:
    """A run of values in one round, and all that both ends know about it."""

    count: int
    """How many values it holds."""
    senders: Sequence[int] = (0,)
    """The keys of the clients in the signal: one when encoding, those heard when decoding."""
    invited: int = 1
    """How many clients were invited. Fixed before anyone encodes, so a code may depend on it."""
    snr_db: float = math.inf
    """The SNR at the receiver."""
    seed: int = 0
    round: int = 1
    start: int = 0
    """The position of its first value in the update, a multiple of the code's `block`."""

    def key(self, purpose: str, sender: int) -> np.uint64:
        """The key of a random stream that is this round's and this sender's alone."""
        return stream_key(self.seed, purpose, self.round, sender)

    @property
    def rounding_key(self) -> np.uint64:
        """The key of the encoding client's stochastic rounding."""
        return self.key("rounding", self.senders[0])

    @property
    def noise_variance(self) -> float:
        """P_N."""
        return noise_variance(self.snr_db)


@dataclass(frozen=True)
class Signal:
    """What goes on the air: `gain * samples`. Samples are int8 where that is exact, or float32."""

    samples: NDArray[Any]
    gain: float = 1.0


class Code(Named):
    """Turns values into a signal, and a sum of signals into the sum of the values.

    Values are float32 in [-1, 1], and a signal has power P_X = 1. An update is coded frame by
    frame, and the result must not depend on where frames end. Options are annotated fields.
    """

    separate: ClassVar[bool] = False
    """Whether each client gets channel uses of its own, in place of sharing them."""

    @property
    def block(self) -> int:
        """How many values are coded together. Only an update's last frame may end inside one."""
        return 1

    @property
    def peak_limited(self) -> bool:
        """Whether every sample keeps the power limit, or only their mean does."""
        return True

    @property
    def unit_rms(self) -> bool:
        """Whether values come scaled to a mean square of at most 1, in place of [-1, 1]."""
        return False

    @property
    def exact(self) -> bool:
        """Whether a decoded sum is right or wrong, so that there is an error rate."""
        return False

    @property
    def rate_in_uses(self) -> float:
        """One client's channel uses a value, at the nominal rate: without tails or padding."""
        return self.uses(self.block) / self.block

    def band_count(self, invited: int) -> int:
        """How many signals lie side by side in a slot."""
        return invited if self.separate else 1

    @abstractmethod
    def uses(self, count: int) -> int:
        """The length of the signal for `count` values."""

    @abstractmethod
    def encode(self, values: Values, frame: Frame) -> Signal:
        """One client's signal. Its gain and sample type must be the same for every frame."""

    @abstractmethod
    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        """The sum of the senders' values, from the noisy sum of their signals."""

    def represent(self, values: Values, frame: Frame) -> Sums:
        """The values as a channel without noise would deliver them."""
        return values.astype(np.float64)

    def rescale(self, sums: Sums, scale: float) -> Sums:
        """The mean update, from the sums. One unit of a sum stands for `scale` in the mean."""
        return sums * scale

    def check_clients(self, invited: int) -> None:
        """Raise `ValueError` if the code cannot serve so many clients."""

    def wrong(self, decoded: Sums, truth: Sums) -> NDArray[np.bool_]:
        """Which sums were decoded wrongly."""
        return np.asarray(decoded != truth)

    def error_rate(self, frame: Frame) -> float | None:
        """The exact chance that a sum is decoded wrongly, where a formula gives it."""
        return None

    def error_bound(self, frame: Frame) -> float | None:
        """An upper bound on that chance, where a formula gives one."""
        return None

    def channel_mse(self, frame: Frame) -> float | None:
        """The mean squared error that the channel adds to a sum, where a formula gives it."""
        return None

    @property
    def quantization_mse(self) -> float | None:
        """The mean squared error of `represent` on uniform values, if it is unbiased."""
        return None

    def lattice_view(self, samples: NDArray[np.float32], frame: Frame) -> Sums | None:
        """Received samples on an axis whose integers are the lattice's points, for the report."""
        return None

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        """The settings that `aircomp plan` should try. It drops those that do not fit."""
        if not any(field.is_required() for field in cls.model_fields.values()):
            yield cls()


class DigitalCode(Code):
    """A code for the levels 0 to `level_count - 1` of the paper's stochastic quantizer."""

    @property
    @abstractmethod
    def level_count(self) -> int:
        """The paper's q."""

    @abstractmethod
    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        """One client's signal, from an integer array of its levels."""

    @abstractmethod
    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        """The sum of the senders' levels."""

    @property
    def exact(self) -> bool:
        return True

    @property
    def level_step(self) -> float:
        """The distance between two levels."""
        return 2 / (self.level_count - 1)

    def quantize(self, values: Values, frame: Frame) -> NDArray[Any]:
        """Round each value to a neighbouring level, so that its expectation is kept."""
        return round_stochastically(values, self.level_count, frame.rounding_key, frame.start)

    def encode(self, values: Values, frame: Frame) -> Signal:
        return self.modulate(self.quantize(values, frame), frame)

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        return dequantize(self.demodulate(samples, frame), self.level_count, len(frame.senders))

    def represent(self, values: Values, frame: Frame) -> Sums:
        return dequantize(self.quantize(values, frame), self.level_count, 1)

    def wrong(self, decoded: Sums, truth: Sums) -> NDArray[np.bool_]:
        return np.asarray(np.abs(decoded - truth) > self.level_step / 2)

    @property
    def quantization_mse(self) -> float:
        return self.level_step**2 / 6


def frames(code: Code, whole: Frame, size: int) -> Iterator[Frame]:
    """Cut `whole` into frames of about `size` values, of whole blocks and whole complex symbols."""
    size = max(1, size // (2 * code.block)) * 2 * code.block
    for start in range(0, whole.count, size):
        yield replace(whole, start=start, count=min(size, whole.count - start))


def bands(code: Code, frame: Frame) -> list[Frame]:
    """The frames that are decoded on their own: one of all senders, or one for each."""
    if not code.separate:
        return [frame]
    return [replace(frame, senders=(sender,)) for sender in frame.senders]


def decode_bands(code: Code, frame: Frame, read: Callable[[Frame], NDArray[np.float32]]) -> Sums:
    """The sum over all of a frame's senders, where `read` gives the samples of one band."""
    first, *others = bands(code, frame)
    sums = code.decode(read(first), first)
    for band in others:
        sums = sums + code.decode(read(band), band)
    return sums
