"""`MonotoneSpatialField`: the field of Rohrbeck, Costain and Frigessi."""

from pymc_bsmmr.paper import fit  # noqa: F401  (registers how its traces are read)
