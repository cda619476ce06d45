"""Reading a fit from its trace alone."""
