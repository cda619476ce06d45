"""The formula: from text and a table to the terms of a ramp field, and to a whole model."""
