"""What the setting `privacy` can name. docs/privacy.md has the analysis."""

import math

from pydantic import Field

from flower_aircomp.base.specs import Named, Real, build

NO_PRIVACY = "none"


class Gaussian(Named):
    """Clients clip their L2 norm to `clip`, and keep the noise at least `multiplier` times that.

    Each also adds noise to each value, with a deviation of `client-noise` times the clip.
    """

    name = "gaussian"

    clip: Real = Field(1.0, gt=0, le=1e30)
    delta: Real = Field(1e-5, gt=0, lt=1)
    multiplier: Real = Field(0.0, ge=0, le=1e6)
    client_noise: Real = Field(0.0, ge=0, le=1e6)

    def epsilon(self, squares: float) -> float:
        """After rounds whose multipliers z have this sum of 1/z^2.

        >>> round(Gaussian().epsilon(1), 4)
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
