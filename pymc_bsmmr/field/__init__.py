"""The field as part of a PyMC model."""
