"""The field's place in `pm.sample`.

PyMC has a registry for step methods, but no way for one to check a run before it starts, to raise
a warning in the parent process, or to keep a variable out of R-hat. So a few of PyMC's functions
are wrapped. For a model without a field, each only calls the original. The posterior depends on
none of them.
"""
