"""What the Numba kernels share. It knows arrays, and nothing of PyMC or labels."""
