"""The field of formats 3 and 4, whose curves are sums of ramps. Its numbers must never change."""

from pymc_bsmmr.saved.ramps.field import add_field
from pymc_bsmmr.saved.ramps.fit import RampFit
from pymc_bsmmr.saved.ramps.spec import RampSpec

__all__ = ["RampFit", "RampSpec", "add_field"]
