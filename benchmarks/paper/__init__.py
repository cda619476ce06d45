"""Benchmarks of `MonotoneSpatialField` and `ego_cv`, with the paper's studies on our surfaces."""
