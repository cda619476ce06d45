"""Any table to named, typed, coded columns, and new rows matched to a fit."""
