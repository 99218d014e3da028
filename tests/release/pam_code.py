"""A user's code, as the manual of 4a52258 taught it. Never change it."""

import numpy as np
from pydantic import Field

from flower_aircomp.codes import DigitalCode, Signal


class Pam(DigitalCode):
    """Each level as one amplitude, sent `repeat` times."""

    name = "pam"

    levels: int = Field(9, ge=2)
    repeat: int = Field(1, ge=1)

    @property
    def level_count(self):
        return self.levels

    def uses(self, count):
        return count * self.repeat

    def modulate(self, levels, frame):
        amplitudes = levels * self.level_step - 1
        return Signal(np.repeat(amplitudes, self.repeat).astype(np.float32))

    def demodulate(self, samples, frame):
        means = samples.reshape(-1, self.repeat).mean(axis=1, dtype=np.float64)
        return np.rint((means + len(frame.senders)) / self.level_step)

    @classmethod
    def candidates(cls, uses, clients):
        for levels in (3, 9, 27):
            yield cls(levels=levels, repeat=max(1, int(uses)))
