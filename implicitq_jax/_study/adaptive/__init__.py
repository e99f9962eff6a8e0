"""The method that learns its space from the runs."""
