"""Suit PyMC's NUTS to working beside a field.

Next to another step method NUTS gets none of `pm.sample`'s initialisation. It then scales each
variable by its marginal spread, although it moves only given the field, where an intercept can be
ten times narrower. Its trees grow by that factor. Only settings left at their defaults are changed,
and only tuning is affected.
"""

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.integration import CpuLeapfrogIntegrator
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt, QuadPotentialDiagAdaptExp

_USUAL_EARLY_DEPTH, _EARLY_DEPTH = 8, 5
_SETTLING_STEPS = 50  # at the end of tuning, for the step size alone


def suit_to_field(nuts: pm.NUTS, tune: int) -> None:
    if nuts.early_max_treedepth == _USUAL_EARLY_DEPTH:
        nuts.early_max_treedepth = _EARLY_DEPTH
    old = nuts.potential
    if type(old) is QuadPotentialDiagAdapt and (old._initial_diag == 1).all():
        # As init="jitter+adapt_diag_grad" does: gradients see the spread given the field.
        potential = _GradientScaling(
            len(old._initial_mean),
            old._initial_mean,
            alpha=0.02,
            use_grads=True,
            discard_window=20,
            stop_adaptation=max(tune - _SETTLING_STEPS, 0),
            dtype=old.dtype,
            rng=old.rng,
        )
        integrator = CpuLeapfrogIntegrator(potential, nuts._logp_dlogp_func)
        nuts.potential, nuts.integrator = potential, integrator  # both or neither


class _GradientScaling(QuadPotentialDiagAdaptExp):
    @np.errstate(over="ignore")
    def velocity_energy(self, x: np.ndarray, v_out: np.ndarray) -> float:
        """An overflow is a divergence, which NUTS reports by itself."""
        return super().velocity_energy(x, v_out)

    def _update_from_variances(self, draws: object, gradients: object) -> None:
        """Keep the old scale where a flat density, or a stuck chain, gives none."""
        before = self._var.copy()
        with np.errstate(all="ignore"):
            super()._update_from_variances(draws, gradients)
        self._var[:] = np.where(np.isfinite(self._var) & (self._var > 0), self._var, before)
        self._stds[:] = np.sqrt(self._var)
        self._inv_stds[:] = 1 / self._stds
