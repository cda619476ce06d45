"""The formula: from text and a table to the terms of a predictor, and to a whole model."""
