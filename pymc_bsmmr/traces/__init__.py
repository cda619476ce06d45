"""A fit, read from its trace alone."""
