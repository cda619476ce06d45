"""The terms of a predictor, one file for each kind."""
