"""`ramp_field`: sums of ramps, whose sizes vary over the map."""

from pymc_bsmmr.kinds.ramp import fit  # noqa: F401  (registers how its traces are read)
