"""Bayesian spatial monotonic multiple regression for PyMC."""
