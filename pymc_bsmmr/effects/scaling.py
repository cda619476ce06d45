"""An effect's standard deviation, and how it is divided between the prior and the predictor.

A non-centred coefficient makes a funnel when the data determine it, and a centred one when they do
not. By default each coefficient passes from one form to the other as its contribution to the effect
grows past a size that ordinary data resolve. The choice never changes the model.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.priors.statement import sd_rate

# The contribution at which a coefficient becomes centred, as a fraction of U.
_RESOLUTION = 0.1


class Scale:
    """The PC prior P(σ > U) = alpha on an effect's scale, and the effect's parametrisation."""

    def __init__(self, U: float, alpha: float, centered: bool | None) -> None:
        if centered is not None and not isinstance(centered, bool | np.bool_):
            raise TypeError(f"centered must be True, False or None (a blend); got {centered!r}.")
        self.rate = sd_rate(U, alpha)
        self.resolution = _RESOLUTION * float(U)
        self.centered = centered

    def sigma(self, name: str) -> Any:
        """Add ``{name}_sigma`` to the model. The PC prior on a precision is exponential in σ."""
        return pm.Exponential(f"{name}_sigma", lam=self.rate)

    def spread(self, sd: Any, n: int = 1) -> Any:
        """Return the prior scale of free variables that stand for coefficients of scale `sd`.

        Each coefficient reaches one in `n` of the effect's elements.
        """
        if self.centered is None:
            return pt.sqrt(1 + (sd / self.resolution) ** 2 / n)
        return sd if self.centered else pt.ones(sd.type.shape)

    def normal(self, name: str, sd: Any, size: int, n: int = 1) -> Any:
        """Return `size` independent N(0, sd²) coefficients, through the free variable `name`."""
        spread = self.spread(sd if sd.ndim == 0 else pt.specify_shape(sd, size), n)
        return pm.Normal(name, 0, spread, shape=size) * (sd / spread)

    def combination(self, name: str, sigma: Any, basis: np.ndarray) -> Any:
        """Return σ · basis @ z for standard normal z, through the free variable `name`."""
        sizes = np.sqrt(np.mean(basis**2, axis=0))
        return pt.dot(basis / sizes, self.normal(name, sigma * sizes, len(sizes)))
