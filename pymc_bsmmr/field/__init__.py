"""A field as PyMC and a trace see it: its variables, λ as an Op, and its spec."""
