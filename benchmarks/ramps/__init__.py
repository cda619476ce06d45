"""The figures of `ramp_field`."""
