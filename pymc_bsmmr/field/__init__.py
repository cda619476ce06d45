"""What all kinds of field share in a model: arguments, variables, λ as an Op, and the spec."""
