"""Choosing ω by cross-validation."""
