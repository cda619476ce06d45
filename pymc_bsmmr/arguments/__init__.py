"""Check the arguments that the fields, the answers and the plots share."""
