"""The likelihood of the user's model, as the kernel calls it."""
