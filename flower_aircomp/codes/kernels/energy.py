"""Complex symbols that are on or off, and are counted by their energy."""

import math

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.streams import fill_uniform
from flower_aircomp.codes.frame import Frame, Signal, Sums

ENERGY = 2
"""The energy of a symbol that is on: the peak limit of its two channel uses."""


def switched(on: NDArray[np.bool_], frame: Frame, power: int) -> Signal:
    """Return the signal in which the symbols marked `on`, a row for each value, have this `power`.

    A symbol has one of four phases at random, so that on average the senders' energies add.
    """
    draws = np.empty(2 * on.size, np.float32)
    fill_uniform(frame.key("phases", frame.senders[0]), 2 * frame.start * on.shape[1], draws)
    signs = np.where(draws < 0, np.int8(-1), np.int8(1))
    return Signal(signs * np.repeat(on, 2), math.sqrt(power))


def counts(samples: NDArray[np.float32], frame: Frame, power: int) -> Sums:
    """Estimate without bias, for each value and symbol, how many senders had it on."""
    energies = np.square(samples, dtype=np.float64).reshape(frame.count, -1, 2).sum(axis=2)
    return np.asarray((energies - 2 * frame.noise_variance) / (ENERGY * power))
