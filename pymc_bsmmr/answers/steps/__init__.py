"""Where a fit jumps."""
