"""The reversible-jump sampler. It knows arrays, and nothing of PyMC or labels."""
