"""The separation baseline."""

import numpy as np

from flower_aircomp import formulas
from flower_aircomp.codes.builtin.balanced import Balanced
from flower_aircomp.codes.frame import Frame


class Orthogonal(Balanced):
    """The balanced code on separate channel uses for each client; the server sees each update.

    This is the baseline without superposition. The server decodes each client's signal, with its
    own noise, and adds the results. With K sampled clients:

        real channel uses a value = K * digits

    Parameters
    ----------
    base, digits, levels, residual, clip, rounding, repeat
        As for `balanced` (the class `Balanced`).

    Examples
    --------
    >>> from flower_aircomp.codes import make_code
    >>> code = make_code("orthogonal")
    >>> code.uses(1) * code.band_count(10)
    20
    """

    name = "orthogonal"
    separate = True

    def error_rate(self, frame: Frame) -> float | None:
        if self.residual:
            return None
        errors_of_a_sender = formulas.digit_errors(self.base, self.after_averaging(frame).snr_db)
        errors = errors_of_a_sender
        for _ in range(len(frame.senders) - 1):
            errors = np.convolve(errors, errors_of_a_sender)
            negligible = int(np.argmax(errors > errors[len(errors) // 2 - 1] * 1e-30))
            errors = errors[negligible : len(errors) - negligible]
        return formulas.wrong_sum_rate(errors, self.base, self.digits)

    def error_bound(self, frame: Frame) -> float | None:
        if self.residual:
            return None
        senders = len(frame.senders)
        return formulas.balanced_error_bound(
            self.base, self.digits, self.after_averaging(frame).snr_db, senders
        )

    def channel_mse(self, frame: Frame) -> float | None:
        mse_of_a_sender = super().channel_mse(frame)
        return None if mse_of_a_sender is None else len(frame.senders) * mse_of_a_sender
