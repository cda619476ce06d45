"""Benchmarks of what a fit says."""
