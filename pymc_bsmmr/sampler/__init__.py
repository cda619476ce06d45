"""The step method, and its place in `pm.sample`."""
