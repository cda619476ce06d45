"""The likelihood, taken from the user's model."""
