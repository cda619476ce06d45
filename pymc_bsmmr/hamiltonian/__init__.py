"""Hamiltonian Monte Carlo under a sparse metric. It sees a log density and arrays, and no term."""
