"""Check the arguments that all kinds of field take."""
