"""Studies of the effects with PC priors. Run `python -m benchmarks.effects --help`."""
