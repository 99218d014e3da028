"""What the setting `privacy` can name. docs/privacy.md has the analysis."""

import functools
import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Integer, Named, Real, build

NO_PRIVACY = "none"
_MARGIN = 1 + 1e-8
"""So that rounding never takes a run over its epsilon."""


class Gaussian(Named):
    """Clients clip their L2 norm to `clip`, and keep the noise at least `multiplier` times that.

    Each also adds noise to each value, with a deviation of `client-noise` times the clip. In
    place of a multiplier, `epsilon` asks for the one with which so many `rounds` spend that.
    """

    name = "gaussian"

    clip: Real = Field(1.0, gt=0, le=1e30)
    delta: Real = Field(1e-5, gt=0, lt=1)
    multiplier: Real = Field(0.0, ge=0, le=1e6)
    client_noise: Real = Field(0.0, ge=0, le=1e6)

    epsilon: Annotated[Real, Field(ge=1e-3, le=1e6)] | None = None
    rounds: Annotated[Integer, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _check_budget(self) -> Self:
        if self.epsilon and self.multiplier:
            raise ValueError("epsilon chooses the multiplier, so give one of the two")
        if self.rounds and not self.epsilon:
            raise ValueError("rounds is the length of a budget, so give its epsilon too")
        return self

    @property
    def needs_noise(self) -> bool:
        """Whether it sets a least noise."""
        return bool(self.multiplier or self.epsilon)

    @property
    def lacks_rounds(self) -> bool:
        """Whether it has a budget, but does not know yet over how many rounds."""
        return bool(self.epsilon and not self.rounds)

    def over(self, rounds: int) -> "Gaussian":
        """Return it for a run of so many rounds, or refuse more rounds than its budget is for."""
        if self.rounds and rounds > self.rounds:
            raise SettingError(
                f"privacy={self} spends its epsilon in {self.rounds} rounds, so round "
                f"{self.rounds + 1} is refused. Start a new run with a budget for all its rounds."
            )
        return Gaussian(**self.model_dump() | {"rounds": rounds}) if self.lacks_rounds else self

    @functools.cached_property
    def least_multiplier(self) -> float:
        """The `multiplier`, or the one with which `rounds` rounds end at `epsilon`.

        >>> round(Gaussian(epsilon=1, rounds=20).least_multiplier, 3)
        16.684
        """
        if not self.epsilon:
            return self.multiplier
        if not self.rounds:
            raise SettingError(
                f"privacy={self} needs the number of rounds over which to spend its epsilon. Add "
                f"it, as in {self},rounds=20."
            )
        from scipy.optimize import brentq

        def excess(log_squares: float) -> float:
            return self.spent(math.exp(log_squares)) - (self.epsilon or 0)

        squares = math.exp(brentq(excess, -60, 20, xtol=1e-13))
        return math.sqrt(self.rounds / squares) * _MARGIN

    def spent(self, squares: float) -> float:
        """Return the epsilon after rounds whose multipliers z have this sum of 1/z^2.

        >>> round(Gaussian().spent(1), 4)
        4.3772
        """
        from scipy.optimize import brentq
        from scipy.special import log_ndtr, ndtr

        def excess(shift: float) -> float:
            """For epsilon = mu^2 / 2 + mu * shift."""
            second = min(squares / 2 + mu * shift + log_ndtr(-shift - mu), 0)
            return float(ndtr(-shift) - math.exp(second) - self.delta)

        mu = math.sqrt(squares)
        if mu in (0, math.inf):
            return mu
        low = max(-mu / 2, -40)
        if excess(low) <= 0:
            return max(squares / 2 + mu * low, 0.0)
        return float(squares / 2 + mu * brentq(excess, low, 40))


class _NoPrivacy(Named):
    """No clip, and no claim."""

    name = NO_PRIVACY


PRIVACY: dict[str, type[Named]] = {kind.name: kind for kind in (_NoPrivacy, Gaussian)}


def make_privacy(spec: str) -> Named:
    """Build what `spec` names."""
    return build("privacy", spec, PRIVACY)
