"""Benchmarks of `regression`, `predictor` and `ramp_field`."""
