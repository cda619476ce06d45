"""One folder for each kind of field. `field/contract.py` says what a kind supplies."""
