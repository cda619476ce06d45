"""`pooled_field`, built from the paper's field. It is frozen: kept working, but not tuned."""

from pymc_bsmmr.kinds.pooled import fit  # noqa: F401  (registers how its traces are read)
