"""`summary`: the main answers and the verdict, in one table."""
