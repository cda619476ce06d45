"""The terms of a predictor. A new kind is one class, and one entry in `terms.kinds.KINDS`."""
