"""The checks that every impairment must pass."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.specs import build
from flower_aircomp.base.user_code.explaining import in_words
from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.impairments.chain import checked_call
from flower_aircomp.impairments.impairment import Impairment, ImpairmentInfo

_DTYPES = {"download": np.float64, "transmit": np.complex64, "receive": np.float32}


def check_impairment(impairment: Impairment) -> None:
    """Raise `AssertionError`, with the reason, if an impairment breaks its contract.

    The checks are seeded. They cover the spec, the shape and type of what each method returns, also
    for one value and for zeros, that the seed fixes its draws, and that it remembers nothing.

    Parameters
    ----------
    impairment : Impairment
        The object to check, with its options.

    Examples
    --------
    >>> from flower_aircomp.impairments import make_impairment
    >>> check_impairment(make_impairment("jammer:share=0.1"))
    """
    with in_words(f"Checking impairments={impairment}"):
        rebuilt = build("impairment", impairment.spec, {impairment.name: type(impairment)})
        _require(rebuilt == impairment, f"its spec '{impairment.spec}' builds another one")
        methods = list(filter(impairment.has, _DTYPES))
        _require(methods, "it has none of the methods `download`, `transmit` and `receive`")
        for method in methods:
            for count in (1, 4001):
                real, imaginary = generator(0, "contract").normal(size=(2, count))
                values = real + 1j * imaginary if method == "transmit" else real
                _check_call(impairment, method, values.astype(_DTYPES[method]))
                _check_call(impairment, method, np.zeros(count, _DTYPES[method]))


def _require(holds: object, reason: str) -> None:
    if not holds:
        raise AssertionError(f"The impairment breaks its contract: {reason}.")


def _check_call(impairment: Impairment, method: str, values: NDArray[Any]) -> None:
    hidden = HiddenState(impairment)
    info = ImpairmentInfo(round=2, client=None if method == "receive" else 3, noise=0.01)
    first = checked_call(impairment, method, values.copy(), info)
    for _, place in hidden.changes():
        _require(False, f"it remembers something in {place}, which no other process has")
    again = checked_call(impairment, method, values.copy(), replace(info))
    _require(
        np.array_equal(first, again),
        f"`{method}` differs from call to call, so no seed would fix a run. Draw from `info.rng`",
    )
