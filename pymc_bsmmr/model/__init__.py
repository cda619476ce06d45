"""A predictor of fixed dimension in a PyMC model: its variables, its Op and its sampler."""
