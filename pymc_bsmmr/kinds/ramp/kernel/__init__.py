"""The moves of `ramp_field`, in Numba. It knows arrays, and nothing of PyMC or labels."""
