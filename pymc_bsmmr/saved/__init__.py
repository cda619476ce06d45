"""Read what earlier releases saved. Importing this registers the readers."""

from pymc_bsmmr.saved import pooled, ramps  # noqa: F401
