"""The separation baseline."""

import numpy as np

from flower_aircomp import formulas
from flower_aircomp.codes.builtin.balanced import Balanced
from flower_aircomp.codes.frame import Frame


class Orthogonal(Balanced):
    """The balanced code on separate channel uses for each client; the server sees each update."""

    name = "orthogonal"
    separate = True

    def error_rate(self, frame: Frame) -> float | None:
        if self.residual:
            return None
        one = formulas.digit_errors(self.base, frame.snr_db)
        errors = one
        for _ in frame.senders[1:]:
            errors = np.convolve(errors, one)
            negligible = int(np.argmax(errors > errors[len(errors) // 2 - 1] * 1e-30))
            errors = errors[negligible : len(errors) - negligible]
        return formulas.wrong_sum_rate(errors, self.base, self.digits)

    def error_bound(self, frame: Frame) -> float | None:
        if self.residual:
            return None
        senders = len(frame.senders)
        return formulas.balanced_error_bound(self.base, self.digits, frame.snr_db, senders)

    def channel_mse(self, frame: Frame) -> float | None:
        of_one = super().channel_mse(frame)
        return None if of_one is None else len(frame.senders) * of_one
